"""A synthetic town with intermittent supply, and its generator."""
