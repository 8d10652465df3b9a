"""Programs: their checked data, scaling, linear systems, polishing and judge."""
