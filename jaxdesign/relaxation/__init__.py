"""The moment relaxations of a problem, as programs for the solver."""
