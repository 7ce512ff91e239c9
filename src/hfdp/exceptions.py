"""The errors and warnings that a program may want to catch."""

__all__ = ["HFDPWarning", "MixingWarning", "UnreachableBoundError"]


class UnreachableBoundError(ValueError):
    """No clustering was found that meets the fairness bound. The message says what can be met."""


class HFDPWarning(UserWarning):
    """The result meets its bound, but there is something about it that you should know."""


class MixingWarning(HFDPWarning):
    """The sampler's chains disagree or move slowly, so probabilities and intervals are rough."""
