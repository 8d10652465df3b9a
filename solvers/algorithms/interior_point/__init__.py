"""The primal-dual interior-point method, and the cones and penalties that it takes."""
