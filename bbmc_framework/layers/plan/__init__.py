"""The scales of a flow, and the cells and steps of each level. Nothing is solved here."""
