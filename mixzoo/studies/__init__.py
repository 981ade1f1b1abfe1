"""Many fits at once: selection, sensitivity, and one fit per data set."""
