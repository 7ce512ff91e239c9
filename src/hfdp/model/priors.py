"""Build the components' prior in the model's space, from defaults or from a user's values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._types import Floats
from hfdp._validation import check_number
from hfdp.model.columns import ENOUGH_ROWS
from hfdp.model.gaussian import Prior, pack
from hfdp.model.space import Space

MEAN_PRECISION = 0.01
SCALE = 0.25


@dataclass(frozen=True)
class PriorChoices:
    """The estimator's arguments μ₀, λ₀, ν₀ and Λ₀, in the units of X. None is the default."""

    mean: Any = None
    mean_precision: Any = None
    degrees_of_freedom: Any = None
    covariance: Any = None
    diagonal: bool = False
    separate: bool = False


def build_prior(choices: PriorChoices, space: Space, values: Floats, n_strata: int) -> Prior:
    """The prior for `values`, which are the rows in `space`."""
    n_columns, dimensions = space.projection.shape
    mean = np.zeros(n_columns)
    if choices.mean is not None:
        mean = check_mean(choices.mean, n_columns) - space.centre
    # Each group has been moved to its own origin, so a cell of its own moves its prior along.
    shifts = np.vstack([space.shifts, 0 * mean])[:n_strata] if choices.separate else 0 * mean[None]
    means = (mean - shifts) @ space.projection
    rounding = space.steps[:, None] * space.projection
    blur = rounding.T @ rounding / 12
    if choices.covariance is None:
        scale = _default_scale(values[:dimensions], blur, choices.diagonal)
    else:
        covariance = check_covariance(choices.covariance, n_columns)
        scale = space.projection.T @ covariance @ space.projection
    # ν₀ falls by one for each column left out, as it does in the inverse Wishart's margins.
    given, modelled = (1, 1) if choices.diagonal else (n_columns, dimensions)
    freedom = given + 2.0
    if choices.degrees_of_freedom is not None:
        name = "degrees_of_freedom_prior"
        freedom = check_number(name, choices.degrees_of_freedom, given - 1, above=True)
    precision = MEAN_PRECISION
    if choices.mean_precision is not None:
        precision = check_number("mean_precision_prior", choices.mean_precision, 0, above=True)
    return Prior(
        np.ascontiguousarray(means),
        precision,
        freedom - (given - modelled),
        pack(scale, choices.diagonal),
        pack(blur, choices.diagonal),
        choices.diagonal,
        space.levels,
    )


def _default_scale(values: Floats, blur: Floats, diagonal: bool) -> Floats:
    """A quarter of each column's variance, and less along directions that the data hardly fill.

    There, a wide prior would outweigh the rows of a small cluster and so oppose every split.
    """
    dimensions, n_rows = values.shape
    if diagonal or n_rows < ENOUGH_ROWS:
        return SCALE * np.eye(dimensions)
    variances, axes = np.linalg.eigh(values @ values.T / n_rows + blur)
    return SCALE * (axes * np.clip(10 * variances, 1e-9, 1.0)) @ axes.T


def _as_floats(name: str, value: Any) -> Floats:
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers, not {value!r}.")
    return array


def check_mean(value: Any, n_columns: int) -> Floats:
    mean = _as_floats("mean_prior", value)
    if mean.shape not in ((), (n_columns,)):
        raise ValueError(
            f"mean_prior must have one value for each of the {n_columns} columns of X, not shape "
            f"{mean.shape}."
        )
    return np.broadcast_to(mean, n_columns)


def check_covariance(value: Any, n_columns: int) -> Floats:
    matrix = _as_floats("covariance_prior", value)
    if matrix.shape in ((), (n_columns,)):
        matrix = np.eye(n_columns) * matrix
    if matrix.shape != (n_columns, n_columns):
        raise ValueError(
            f"covariance_prior must have shape ({n_columns}, {n_columns}), or ({n_columns},) for "
            f"a diagonal matrix, not {matrix.shape}."
        )
    if (matrix.diagonal() > 0).all():
        spreads = np.sqrt(matrix.diagonal())
        scaled = matrix / spreads / spreads[:, None]
        if np.allclose(scaled, scaled.T) and np.linalg.eigvalsh(scaled).min() > 1e-12:
            return matrix
    raise ValueError("covariance_prior must be symmetric and positive definite.")
