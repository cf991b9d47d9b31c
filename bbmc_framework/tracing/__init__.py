"""Whole paths through a solved velocity: scalars, particles and dispersion."""
