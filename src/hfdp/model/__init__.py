"""The prior on cluster sizes, the Gaussian components and the space they live in."""
