"""The Gaussian family: numeric, censored, ordinal and binary columns."""
