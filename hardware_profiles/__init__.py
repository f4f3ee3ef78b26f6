"""What each amplifier is, as TOML data with a typed loader."""
