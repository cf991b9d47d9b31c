"""Scene files: TOML to the same objects that a Python script builds."""
