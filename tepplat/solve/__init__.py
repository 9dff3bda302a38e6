"""Compiles the models to matrices and searches for the best plan."""
