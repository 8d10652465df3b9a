"""The linear and the kernel support vector machine."""
