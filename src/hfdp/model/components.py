"""Kernels over all families of columns: moments, marginal density, components and scores.

`values` has a column for each row of the table, sorted by stratum: stratum a is
``starts[a]:starts[a + 1]``. `hfdp.model.moments` describes moments and components.
"""

import numpy as np

from hfdp._compile import kernel, leaf, vector_kernel
from hfdp._numerics import TILE
from hfdp._types import Floats, Ints
from hfdp.model.dispatch import on_cell, on_rows
from hfdp.model.moments import CONSTANT, COUNT, ComponentPrior

_add_labelled = on_rows("add_labelled")
add_weighted_statistics = on_rows("add_weighted")
_add_scores = on_rows("add_scores")
_log_marginal = on_cell("log_marginal")
_typical = on_cell("typical")
_draw = on_cell("draw")


@kernel
def label_moments(
    prior: ComponentPrior, values: Floats, starts: Ints, labels: Ints, width: int
) -> Floats:
    """The moments of each stratum in each of `width` clusters."""
    moments = np.zeros((starts.size - 1, width, prior.section_starts[-1]))
    for a in range(starts.size - 1):
        for i in range(starts[a], starts[a + 1]):
            moments[a, labels[i], COUNT] += 1.0
        _add_labelled(prior, values, moments[a], (starts[a], starts[a + 1], labels))
    return moments


@kernel
def moments_of_rows(
    prior: ComponentPrior, values: Floats, starts: Ints, rows: Ints, labels: Ints, width: int
) -> Floats:
    """`label_moments` of some sorted `rows` alone."""
    taken, own = np.empty((len(values), rows.size)), np.empty(rows.size, np.int64)
    own_starts, at = np.zeros(starts.size, np.int64), 0
    for a in range(1, starts.size):
        while at < rows.size and rows[at] < starts[a]:
            own[at] = labels[rows[at]]
            at += 1
        own_starts[a] = at
    for j in range(len(values)):
        for at in range(rows.size):
            taken[j, at] = values[j, rows[at]]
    return label_moments(prior, taken, own_starts, own, width)


@leaf
def add_weighted_counts(moments: Floats, starts: Ints, weights: Floats) -> None:
    """With `add_weighted_statistics`, this gives the moments of rows that are shared."""
    for a in range(starts.size - 1):
        for k in range(len(weights)):
            for i in range(starts[a], starts[a + 1]):
                moments[a, k, COUNT] += weights[k, i]


@vector_kernel
def score_rows(
    prior: ComponentPrior,
    components: Floats,
    offsets: Floats,
    values: Floats,
    starts: Ints,
    scores: Floats,
) -> None:
    """Fill `scores` (K, N) with each row's log density in each cluster, plus `offsets[a, k]`."""
    scratch = np.zeros(TILE)
    for a in range(starts.size - 1):
        cell = min(a, len(components) - 1)
        for first in range(starts[a], starts[a + 1], TILE):
            n = min(TILE, starts[a + 1] - first)
            for k in range(components.shape[1]):
                own, component = scores[k, first : first + n], components[cell, k]
                constant = component[CONSTANT] + offsets[a, k]
                for i in range(n):
                    own[i] = constant
                _add_scores(prior, values, component, (first, own, scratch))


@leaf
def _copy_cell(moments: Floats, n_cells: int, cell: int, k: int, out: Floats) -> None:
    """Copy a cell's moments: those of one stratum, or of all if they share their components."""
    for at in range(out.size):
        out[at] = moments[cell, k, at]
    if n_cells == 1:
        for a in range(1, len(moments)):
            for at in range(out.size):
                out[at] += moments[a, k, at]


@kernel
def log_marginal(prior: ComponentPrior, moments: Floats) -> float:
    """The log density of all rows given their clusters, with the components integrated out."""
    own, total = np.zeros(moments.shape[2]), 0.0
    empty = _log_marginal(prior, own, (0, own[COUNT]))
    for cell in range(prior.n_cells):
        for k in range(moments.shape[1]):
            _copy_cell(moments, prior.n_cells, cell, k, own)
            if own[COUNT] > 0.0:
                total += _log_marginal(prior, own, (cell, own[COUNT])) - empty
    return total


@kernel
def typical_components(prior: ComponentPrior, moments: Floats) -> Floats:
    """Each cell's component at the middle of its posterior."""
    components = np.empty((prior.n_cells, moments.shape[1], moments.shape[2]))
    scratch = np.empty(moments.shape[2])
    for cell in range(prior.n_cells):
        for k in range(moments.shape[1]):
            own = components[cell, k]
            _copy_cell(moments, prior.n_cells, cell, k, own)
            own[CONSTANT] = _typical(prior, own, (cell, own[COUNT], scratch))
    return components


@kernel
def draw_components(rng: np.random.Generator, prior: ComponentPrior, moments: Floats) -> Floats:
    """Each cell's component, drawn from its posterior."""
    components = np.empty((prior.n_cells, moments.shape[1], moments.shape[2]))
    scratch = np.empty(moments.shape[2])
    for cell in range(prior.n_cells):
        for k in range(moments.shape[1]):
            own = components[cell, k]
            _copy_cell(moments, prior.n_cells, cell, k, own)
            own[CONSTANT] = _draw(prior, own, (cell, own[COUNT], scratch, rng))
    return components
