"""The branching trees of the paper: `reference` to read, and `kernel` to run."""
