"""What the kernels are built with: the compiler, its cache, and groups of arrays."""
