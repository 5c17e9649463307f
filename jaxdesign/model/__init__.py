"""The regressors, the criterion and the space, bound into one numerical problem."""
