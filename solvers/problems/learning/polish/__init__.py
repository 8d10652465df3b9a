"""Polishing that the linear models share."""
