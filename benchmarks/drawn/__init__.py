"""Seeded random problems, and an independent check of what jaxdesign says about them."""
