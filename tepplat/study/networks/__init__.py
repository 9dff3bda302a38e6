"""Getting a study's pandapower net."""
