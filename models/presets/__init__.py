"""The built-in plants, one TOML file each."""
