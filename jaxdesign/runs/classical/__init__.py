"""Orthogonal arrays, computed from finite fields. They know nothing of spaces or criteria."""
