"""The scikit-learn surface: arguments, fitted attributes and their docstrings."""
