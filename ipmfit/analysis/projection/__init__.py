"""A first population, and where the kernel takes it."""
