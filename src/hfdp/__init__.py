"""Bayesian fair clustering with a guaranteed bound and a learned number of clusters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hfdp import assignment, exceptions, metrics, prior
    from hfdp.estimators.hfdp import HFDP

__version__ = "0.1.0"
__all__ = ["HFDP", "assignment", "exceptions", "metrics", "prior"]

_HOMES = {"HFDP": "hfdp.estimators.hfdp"}


def __getattr__(name: str) -> Any:
    # Importing on first use keeps `hfdp --help` from loading Numba and scikit-learn.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in __all__:
        return import_module(f"hfdp.{name}")
    raise AttributeError(f"module 'hfdp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
