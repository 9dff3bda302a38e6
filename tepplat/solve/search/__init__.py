"""Finding the best plan, and a bound on it."""
