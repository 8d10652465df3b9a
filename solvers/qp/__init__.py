"""The parts of the quadratic program: its data, its scaling and its certificates."""
