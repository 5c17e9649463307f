"""The design space as numbers: its bounds, points in it, and projection onto it."""
