"""A second check of a design's claims, in rational and ball arithmetic.

It shares only the parser with the solver. A certificate's numbers are hints: floating point may
choose what to try, but only exact arithmetic or a proved bound on an error decides.
Start at `audit.py`.
"""
