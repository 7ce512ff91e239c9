"""The prior on cluster sizes, and the families of columns that make up a component."""
