"""A conic ADMM in pure JAX. It knows nothing of designs."""
