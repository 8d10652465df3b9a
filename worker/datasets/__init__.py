"""A dataset's whole life: reading a file, its stored form, features and predictions."""
