"""A first study of a grid, and a first plugin."""
