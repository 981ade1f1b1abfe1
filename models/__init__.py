"""What each model is: families, distributions, priors, and their PyMC declaration. Not public."""
