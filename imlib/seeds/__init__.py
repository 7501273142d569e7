"""Classic influence maximization: the best k users, with a certified approximation ratio."""
