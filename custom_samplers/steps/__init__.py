"""Thin PyMC step methods around the kernels."""
