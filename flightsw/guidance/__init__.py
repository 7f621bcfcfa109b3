"""How the craft should be turned, and how it gets there."""
