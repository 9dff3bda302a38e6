"""What a user brings: options, tables, networks and scenarios."""
