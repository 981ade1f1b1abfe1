"""Sigma as a diagonal plus q factors, with q = 0 for the diagonal structures. Nothing here is d x d."""
