"""The one place where a fit's rows are put in its own order, and its results back in the user's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hfdp._types import Ints
from hfdp.data.dataset import Dataset
from hfdp.data.row_order import sorted_by_values
from hfdp.data.training import TrainingTable
from hfdp.inference.matching import overlap
from hfdp.inference.mcmc.draws import flatten
from hfdp.results.result import Result, RowResults


def fit_in_order(
    rng: np.random.Generator,
    table: TrainingTable,
    fit: Callable[[TrainingTable], Result],
    is_at_once: Callable[[Dataset], bool] = lambda _: True,
    *,
    by_values: bool = False,
    n_jobs: int | None = 1,
) -> Result:
    """Rows of weight 0 are set aside. Sorting the others `by_values` makes their order irrelevant.

    If they are fitted at once, they are then shuffled within each stratum, and sorted by that.
    Blocks do the same for themselves, so a table on Dask is left as it is.
    """
    if not isinstance(given := table.rows, Dataset):
        return fit(table)
    counted, data = given.counted()
    schema, order = table.schema, np.arange(len(given))[counted]
    if by_values:
        schema, data, places = sorted_by_values(schema, data, n_jobs)
        order = order[places]
    if at_once := is_at_once(data):
        places = data.shuffled_by_stratum(rng)
        data, order = data.take(places), order[places]
    result = fit(replace(table, schema=schema, rows=data))
    if len(order) < len(given):
        return _with_weightless_rows(result, given, order)
    assert result.rows is not None
    is_permuted = by_values or at_once
    return replace(result, rows=result.rows.take(order.argsort())) if is_permuted else result


def _with_weightless_rows(result: Result, data: Dataset, counted: Ints) -> Result:
    """From the result of the `counted` rows to that of all. The others are only placed."""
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
            drawn = draw[: len(counted)]
            shared = overlap(drawn, rows.labels, int(drawn.max()) + 1, count)
            draw[len(counted) :] = shared.argmax(axis=0)[placed]
        every = replace(every, posterior=replace(rows.posterior, labels=draws))
    every = every.take(np.argsort(np.concatenate([counted, others])))
    clusters = replace(result.clusters, n_rows=np.bincount(every.labels, minlength=count))
    return replace(result, rows=every, clusters=clusters)
