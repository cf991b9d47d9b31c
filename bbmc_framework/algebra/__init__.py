"""Sparse symmetric systems, solved by iterations whose cost is in proportion to their size."""
