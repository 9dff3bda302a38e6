"""Hooks and the registry, which knows an extension only by its name, options and columns."""
