"""The result as data, and its files."""
