"""From a mixture's components to the groups that a person would name."""
