"""What users hold: thin public faces over the views in `results/`, with their plots and files."""
