"""From Pyomo blocks to matrices."""
