"""Models fitted to rows of data. The modules here are what the folders below share."""
