"""The algorithms that the linear models share."""
