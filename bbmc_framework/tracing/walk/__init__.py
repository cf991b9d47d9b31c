"""The compiled loop that takes paths to their ends. It knows nothing of outputs or tolerances."""
