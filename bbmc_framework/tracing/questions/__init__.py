"""Each output of what the flow carries, as sums over paths."""
