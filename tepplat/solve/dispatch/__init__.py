"""Many states under one plan."""
