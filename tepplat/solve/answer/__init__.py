"""A plan's figures, tables and nets."""
