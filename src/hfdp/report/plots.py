"""The public plots, of a fitted estimator or of a prior."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hfdp._validation import check_choice
from hfdp.estimators.base import result_of
from hfdp.model.calibration import PriorFairness
from hfdp.report.drawing import (
    COLOURS,
    draw_centres,
    draw_n_clusters,
    draw_shares,
    new_figure,
    prepare_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_shares(model: Any, ax: "Axes | None" = None) -> "Axes":
    """Plot each group's representation in each cluster, against the bound.

    Parameters
    ----------
    model : estimator
        A fitted estimator of ours.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    result = result_of(model)
    return draw_shares(result, result.clusters.table, result.titles, ax)


def plot_centres(model: Any, feature: Any, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
    """Plot each cluster's mean of one feature, with its interval if there is one.

    Parameters
    ----------
    model : estimator
        A fitted estimator of ours.
    feature : str or int
        The column's name, or its position if the columns have no names.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    level : float, default=0.9
        The probability of each interval.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    return draw_centres(model.summary(level), feature, ax)


def plot_n_clusters(model: Any, ax: "Axes | None" = None) -> "Axes":
    """Plot the weight of each number of clusters, or failing that its share of the draws.

    Parameters
    ----------
    model : HFDP
        An estimator that chose its number of segments, or was fitted with draws.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    return draw_n_clusters(model.summary(), ax)


def plot_prior(prior: PriorFairness, measure: str = "balance", ax: "Axes | None" = None) -> "Axes":
    """Plot the prior distribution of a measure of fairness.

    It is cumulative, so that several priors can share the axes and infinite values still count.

    Parameters
    ----------
    prior : PriorFairness
        What `hfdp.prior.prior_fairness` or `hfdp.prior.calibrate` gave.
    measure : {"parity", "balance", "divergence", "kl"}, default="balance"
        Which of its measures to plot.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    check_choice("measure", measure, ("parity", "balance", "divergence", "kl"))
    ax, values = prepare_axes(ax), np.sort(getattr(prior, measure))
    style: dict[str, Any] = {
        "color": COLOURS[len(ax.lines) % 7],
        "linestyle": ("-", "--", "-.", ":")[len(ax.lines) % 4],
    }
    shares = np.arange(1, len(values) + 1) / len(values)
    label = f"g = {prior.g:g}, b = {prior.b:.3g}"
    shown = np.isfinite(values)
    ax.plot(values[shown], shares[shown], drawstyle="steps-post", label=label, **style)
    if measure in ("divergence", "kl") and (values[shown] > 0).any():
        ax.set_xscale("log")
    name = "KL between the groups' weights" if measure == "kl" else measure
    ax.set(xlabel=name, ylabel="prior chance of this or less", ylim=(0, 1.02))
    ax.legend(frameon=False, fontsize="small")
    return ax


def prior_figure(prior: PriorFairness) -> "Figure":
    """Parity, balance and KL side by side."""
    figure = new_figure(10, 3.2)
    for ax, measure in zip(figure.subplots(1, 3), ("parity", "balance", "kl"), strict=True):
        plot_prior(prior, measure, ax)
    return figure
