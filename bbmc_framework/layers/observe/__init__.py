"""Every output, as a function of the fields of one level."""
