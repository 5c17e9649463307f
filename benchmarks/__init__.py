"""Benchmarks of jaxdesign, and the reference problems that the tests share with them."""
