"""Random streams, the path step that every method shares, and the branching sampler."""
