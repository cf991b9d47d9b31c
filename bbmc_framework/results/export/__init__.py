"""The file formats, tables and plots of a result. They see only its `Record`."""
