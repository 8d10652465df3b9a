"""What a request says, as typed fields and checked arrays."""
