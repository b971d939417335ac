"""TOML: its one reader and writer, and the design file."""
