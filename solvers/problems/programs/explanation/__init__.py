"""Cut a proof that a program has no solution down to what it needs, and put that in words."""
