"""A study's operating states: read, sampled or reduced."""
