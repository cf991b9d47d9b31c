"""One time step of the layers: paths, a fit and the pressure. It knows nothing of jobs or tolerances."""
