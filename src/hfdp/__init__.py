"""Bayesian fair clustering with a guaranteed bound and a learned number of clusters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hfdp._version import __version__ as __version__

if TYPE_CHECKING:
    from hfdp import assignment, baselines, exceptions, metrics, prior, report
    from hfdp.estimators.hfdp import HFDP
    from hfdp.estimators.kmeans import FairKMeans
    from hfdp.estimators.stability import stability
    from hfdp.loading import load

__all__ = [
    "HFDP",
    "FairKMeans",
    "assignment",
    "baselines",
    "exceptions",
    "load",
    "metrics",
    "prior",
    "report",
    "stability",
]

_HOMES = {
    "HFDP": "hfdp.estimators.hfdp",
    "FairKMeans": "hfdp.estimators.kmeans",
    "load": "hfdp.loading",
    "stability": "hfdp.estimators.stability",
}


def __getattr__(name: str) -> Any:
    # Importing on first use keeps `hfdp --help` from loading Numba and scikit-learn.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in __all__:
        return import_module(f"hfdp.{name}")
    raise AttributeError(f"module 'hfdp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
