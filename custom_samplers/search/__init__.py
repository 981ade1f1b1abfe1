"""Finding the mode that the chains start in. A Gibbs chain rarely leaves it, so this decides the answer."""
