"""Priors: what users may give, the defaults, and their form for the kernels."""
