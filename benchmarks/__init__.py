"""Long studies behind the figures in the docs. Each module prints Markdown tables; see the Makefile."""
