"""Solve a `Problem`: find its best clustering (`optimise`), or draw from it (`mcmc`)."""
