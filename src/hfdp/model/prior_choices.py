"""Build the components' prior in the model's space, from defaults or from a user's values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hfdp._limits import ENOUGH_ROWS
from hfdp._types import Floats
from hfdp._validation import check_number
from hfdp.model.families import FAMILY_OF_KIND
from hfdp.model.families.gaussian.family import Gaussian, pack
from hfdp.model.moments import ComponentPrior
from hfdp.preprocessing.learning import other_families
from hfdp.preprocessing.preprocessor import Prepared, Preprocessor

MEAN_PRECISION = 0.01
SCALE = 0.25


STRAY_CHANCE = 0.2
"""The adaptive model's blur of categories. Without it, dividing the rows by any one category would
cost nothing, and the slightest link to another column would make that a pair of clusters."""


@dataclass(frozen=True)
class PriorChoices:
    """The estimator's arguments μ₀, λ₀, ν₀ and Λ₀, in the units of X. None is the default."""

    mean: Any = None
    mean_precision: Any = None
    degrees_of_freedom: Any = None
    covariance: Any = None
    diagonal: bool = False
    separate: bool = False


def build_prior(
    choices: PriorChoices, preprocessor: Preprocessor, rows: Prepared
) -> ComponentPrior:
    """The prior of every family, for the `rows` that `preprocessor` made."""
    kinds, passed = preprocessor.passed_kinds, preprocessor.passed
    others = []
    for kind in other_families(kinds):
        own = kinds.named(kind)[passed]
        others.append(FAMILY_OF_KIND[kind].for_columns(rows.passed[own], kinds.levels[passed[own]]))
    gaussian = _gaussian_prior(choices, preprocessor, rows.gaussian, len(rows.sizes))
    if preprocessor.recoding:
        others[0] = others[0].blurred(rows.passed[kinds.nominal[passed]], STRAY_CHANCE)
    return ComponentPrior.of(gaussian, *others)


def cell_means(choices: PriorChoices, preprocessor: Preprocessor, n_strata: int) -> Floats:
    """μ₀ in the model's space: one for each stratum if they are separate, and otherwise one."""
    n_columns = len(preprocessor.centre)
    mean = np.zeros(n_columns)
    if choices.mean is not None:
        mean = check_mean(choices.mean, n_columns) - preprocessor.centre
    shifts = np.zeros((1, n_columns))
    if choices.separate:
        # Each group has been moved to its own origin, so a cell of its own moves its prior along.
        shifts = np.vstack([preprocessor.group_shift.shifts, shifts])[:n_strata]
    return np.ascontiguousarray((mean - shifts) @ preprocessor.basis.projection)


def _gaussian_prior(
    choices: PriorChoices, preprocessor: Preprocessor, values: Floats, n_strata: int
) -> Gaussian:
    projection = preprocessor.basis.projection
    n_columns, dimensions = projection.shape
    means = cell_means(choices, preprocessor, n_strata)
    blur = preprocessor.rounding.blur(projection)
    if choices.covariance is None:
        scale = _default_scale(values, blur, choices.diagonal)
    else:
        covariance = check_covariance(choices.covariance, n_columns)
        scale = projection.T @ covariance @ projection
    # ν₀ falls by one for each column left out, as it does in the inverse Wishart's margins.
    given, modelled = (1, 1) if choices.diagonal else (n_columns, dimensions)
    freedom = given + 2.0
    if choices.degrees_of_freedom is not None:
        name = "degrees_of_freedom_prior"
        freedom = check_number(name, choices.degrees_of_freedom, given - 1, above=True)
    precision = MEAN_PRECISION
    if choices.mean_precision is not None:
        precision = check_number("mean_precision_prior", choices.mean_precision, 0, above=True)
    return Gaussian(
        means,
        precision,
        freedom - (given - modelled),
        pack(scale, choices.diagonal),
        pack(blur, choices.diagonal),
        choices.diagonal,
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
