"""The commands for a classifier, or for a hierarchy alone."""
