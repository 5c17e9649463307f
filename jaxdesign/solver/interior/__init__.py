"""A primal-dual interior method, for the dense programs on which ADMM is slow."""
