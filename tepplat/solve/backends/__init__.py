"""Solvers of plain matrices: HiGHS, and others through Pyomo."""
