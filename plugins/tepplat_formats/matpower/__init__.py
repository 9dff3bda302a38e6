"""Reads MATPOWER case files into pandapower nets."""
