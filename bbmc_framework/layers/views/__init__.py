"""What is found from the fields of the last levels, after they are solved."""
