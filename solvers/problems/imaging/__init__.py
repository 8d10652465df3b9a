"""Total-variation denoising and restoration, and robust PCA."""
