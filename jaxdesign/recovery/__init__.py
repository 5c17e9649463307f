"""From moments to points and weights: atoms, the recovery programs, search and polish."""
