"""Plots of a fitted model, and self-contained HTML pages."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hfdp.report.library import write_report, write_review
    from hfdp.report.plots import plot_centres, plot_n_clusters, plot_prior, plot_shares

__all__ = [
    "plot_centres",
    "plot_n_clusters",
    "plot_prior",
    "plot_shares",
    "write_report",
    "write_review",
]


def __getattr__(name: str) -> Any:
    # These take estimators. The command's report does not, and so need not load scikit-learn.
    if name in __all__:
        home = "library" if name.startswith("write") else "plots"
        return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
