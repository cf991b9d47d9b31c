"""Fields: expressions, NumPy functions and numba kernels, all turned into one kind of native program."""
