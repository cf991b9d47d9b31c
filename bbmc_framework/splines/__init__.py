"""The functions that layers are fitted with."""
