"""The samplers as the paper's supplement gives them, step by step."""
