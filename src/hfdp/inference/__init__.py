"""EM, the search over K, the Gibbs sampler and summaries of its draws."""
