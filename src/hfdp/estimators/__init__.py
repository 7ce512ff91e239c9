"""The estimators: validation, fitted attributes and prediction."""
