"""Add the rows of weight 0 to a fit that was made without them. They are placed, not counted."""

from dataclasses import replace

import numpy as np

from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.inference.matching import overlap
from hfdp.inference.mcmc.draws import flatten
from hfdp.results.result import Result, RowResults


def with_weightless_rows(result: Result, data: Dataset, counted: Ints) -> Result:
    """From the result of the `counted` rows of `data` to that of all."""
    rows, count = result.rows, result.n_clusters
    assert rows is not None
    others = np.setdiff1d(np.arange(len(data)), counted)
    weightless = data.take(others)
    weightless = replace(weightless, groups=weightless.groups.among(result.schema.group_names))
    chances = result.predictor.probabilities(weightless)
    placed = chances.argmax(axis=1)
    every = RowResults(np.concatenate([rows.labels, placed]))
    if rows.membership is not None:
        every = replace(every, membership=np.vstack([rows.membership, chances]))
    if rows.moved_by_bound is not None:
        every = replace(every, moved_by_bound=np.pad(rows.moved_by_bound, (0, len(others))))
    if rows.posterior is not None:
        draws = np.pad(rows.posterior.labels, ((0, 0), (0, 0), (0, len(others))))
        for draw in flatten(draws):
            # In each draw they go with the cluster that is most like their own.
            own = draw[: len(counted)]
            draw[len(counted) :] = overlap(own, rows.labels, int(own.max()) + 1, count).argmax(0)[
                placed
            ]
        every = replace(every, posterior=replace(rows.posterior, labels=draws))
    every = every.take(np.argsort(np.concatenate([counted, others])))
    clusters = replace(result.clusters, n_rows=np.bincount(every.labels, minlength=count))
    return replace(result, rows=every, clusters=clusters)
