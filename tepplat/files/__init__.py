"""Tables, cells, encodings, size limits and output folders. It knows nothing of grids."""
