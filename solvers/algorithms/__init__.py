"""The algorithms that problem families share."""
