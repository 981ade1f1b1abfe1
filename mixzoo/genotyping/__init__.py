"""From an array's intensities to genotype calls."""
