"""Certificates of upper bounds: making them, and checking them without JAX."""
