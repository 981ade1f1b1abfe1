"""PyMC distributions that the families share."""
