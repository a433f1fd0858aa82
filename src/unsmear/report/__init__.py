"""What was found, and how far to trust it."""
