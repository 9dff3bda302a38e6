"""The result, its files and its report."""
