"""Pages that open offline: one file each, with their plots."""
