"""Total-variation denoising and robust PCA."""
