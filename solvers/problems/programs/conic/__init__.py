"""What each cone adds to the conic barrier, and the linear system that they make."""
