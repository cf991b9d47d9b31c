"""A convergence study: levels of ever finer cells, their error estimate, and when to stop."""
