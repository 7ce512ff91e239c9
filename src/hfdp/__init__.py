"""Bayesian fair clustering with a guaranteed bound and a learned number of clusters."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hfdp._version import __version__ as __version__

if TYPE_CHECKING:
    from hfdp import assignment, baselines, exceptions, metrics, prior, report
    from hfdp.estimators.compare import compare
    from hfdp.estimators.hfdp import HFDP
    from hfdp.estimators.kmeans import FairKMeans
    from hfdp.estimators.monitor import monitor
    from hfdp.estimators.profile import profile
    from hfdp.estimators.review import review
    from hfdp.estimators.revise import revise
    from hfdp.estimators.rules import rules
    from hfdp.estimators.scorecard import scorecard
    from hfdp.estimators.stability import stability
    from hfdp.loading import load

__all__ = [
    "HFDP",
    "FairKMeans",
    "assignment",
    "baselines",
    "compare",
    "exceptions",
    "load",
    "metrics",
    "monitor",
    "prior",
    "profile",
    "report",
    "review",
    "revise",
    "rules",
    "scorecard",
    "stability",
]

_HOMES = {
    "HFDP": "hfdp.estimators.hfdp",
    "FairKMeans": "hfdp.estimators.kmeans",
    "compare": "hfdp.estimators.compare",
    "load": "hfdp.loading",
    "monitor": "hfdp.estimators.monitor",
    "profile": "hfdp.estimators.profile",
    "review": "hfdp.estimators.review",
    "revise": "hfdp.estimators.revise",
    "rules": "hfdp.estimators.rules",
    "scorecard": "hfdp.estimators.scorecard",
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
