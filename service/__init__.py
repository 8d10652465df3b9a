"""HTTP: routes, file readers, plots and the results page."""
