"""The result of a run, and its tables, files and plots."""
