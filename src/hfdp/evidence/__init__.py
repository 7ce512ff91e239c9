"""Evidence for a reviewer: whether a model stays fair, what that costs, and what has moved."""
