"""Plots of jobs and of studies."""
