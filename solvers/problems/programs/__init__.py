"""Programs: their checked data, scaling, judge, proofs and algorithms."""
