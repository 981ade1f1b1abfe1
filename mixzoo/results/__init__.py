"""What a fit holds, and what is worked out from it."""
