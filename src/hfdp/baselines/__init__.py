"""The methods that the paper compares itself with, as estimators with our interface."""

from hfdp.baselines._estimators import Fairlets, MultiColour, ProbabilisticFair

__all__ = ["Fairlets", "MultiColour", "ProbabilisticFair"]
