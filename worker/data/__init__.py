"""Stored datasets as the arrays, examples and programs that problems ask for."""
