"""The sampler's moves. Each leaves the restricted posterior unchanged on its own."""
