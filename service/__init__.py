"""HTTP: routes, replies, plots and the results page."""
