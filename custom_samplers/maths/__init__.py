"""Numerical building blocks, written so that loops over rows vectorise."""
