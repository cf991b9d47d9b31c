"""One run of a scene."""
