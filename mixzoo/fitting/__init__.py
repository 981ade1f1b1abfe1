"""Running a fit: the compiled driver, PyMC as the driver, and EM."""
