"""Every table's settings, from TOML files and --set arguments."""
