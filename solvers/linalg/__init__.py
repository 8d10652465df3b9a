"""Linear algebra that the problems share."""
