"""What a plan and each of its projects are worth, and to whom."""
