"""From TOML files and --set arguments to checked settings."""
