"""A result in words, figures and HTML."""
