"""Users' own Python files, as both sides load them."""
