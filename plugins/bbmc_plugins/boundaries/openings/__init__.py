"""The openings of an inlet, and the flow that is developed in them. Points are rows here."""
