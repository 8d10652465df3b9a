"""Models fitted to rows of data. The modules here hold the requests' fields, and build models."""
