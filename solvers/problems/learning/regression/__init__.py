"""The elastic net and low-rank least squares."""
