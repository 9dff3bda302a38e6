"""From a pandapower net to per-unit records, and from a plan back to a net."""
