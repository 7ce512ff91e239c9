"""Draw from the posterior over fair clusterings, and summarise the draws."""
