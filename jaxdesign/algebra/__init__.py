"""Polynomials as numbers: bases, exact linear algebra, and dimensions modulo equalities."""
