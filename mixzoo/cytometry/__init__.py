"""From a cytometer's files to data ready to cluster, and from clusters back to the field's forms."""
