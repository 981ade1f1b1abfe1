"""EM and generalised EM: the mode under the priors of a problem, or maximum likelihood where they are flat."""
