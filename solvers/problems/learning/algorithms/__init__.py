"""The algorithms of the linear models and of the kernel SVM, with their splittings for ADMM."""
