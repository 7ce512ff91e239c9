"""The draws of a fitted model, as users see them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hfdp._types import Counts, Floats, Ints
from hfdp.fairness import measures
from hfdp.fairness.bounds import Bound
from hfdp.inference.mcmc.alignment import ranks_by_size
from hfdp.inference.mcmc.sampling import Run
from hfdp.results.clusters import ClusterDraws
from hfdp.results.formatting import group_text
from hfdp.results.shown_groups import ShownGroups


@dataclass(frozen=True)
class Posterior:
    """Draws from the posterior over fair clusterings. Those of "paper-gibbs" may break the bound.

    Each draw numbers its clusters from 0 by falling size, so a number need not mean the same
    cluster in two draws. `HFDP.membership_` and `HFDP.summary` have that undone.

    Attributes
    ----------
    labels : array of shape (chain, draw, n_rows)
        Each row's cluster in each draw.
    sizes : array of shape (chain, draw, max_clusters)
        Sorted, and zero beyond the draw's number of clusters.
    parity, log_posterior : arrays of shape (chain, draw)
        The latter is log p(X, z | t), up to a constant.
    thinning : int
        One sweep in this many was kept.
    """

    labels: Ints = field(repr=False)
    sizes: Ints = field(repr=False)
    parity: Floats = field(repr=False)
    log_posterior: Floats = field(repr=False)
    thinning: int

    @property
    def n_clusters(self) -> Ints:
        """The number of clusters in each draw, with shape (chain, draw)."""
        return np.count_nonzero(self.sizes, axis=2)

    @property
    def n_clusters_probabilities(self) -> dict[int, float]:
        """The posterior probability of each number of clusters that was drawn."""
        return frequencies(self.n_clusters)

    def co_clustering(self, rows: ArrayLike) -> Floats:
        """Give the probability that two rows share a cluster, for each pair of some rows.

        Parameters
        ----------
        rows : array of shape (n_chosen,) or (n_rows,)
            Positions in the fitted table, or a mask over all of its rows.

        Returns
        -------
        array of shape (n_chosen, n_chosen)
            The share of draws in which each pair is together, in the order of `rows`.
        """
        picks, n_rows = np.asarray(rows), self.labels.shape[2]
        if picks.dtype == bool and picks.shape == (n_rows,):
            picks = np.flatnonzero(picks)
        valid = picks.ndim == 1 and picks.dtype.kind in "iu"
        if not valid or (picks >= n_rows).any() or (picks < -n_rows).any():
            raise ValueError(
                f"rows must be positions from 0 to {n_rows - 1}, or a mask over all rows."
            )
        together = np.zeros((len(picks), len(picks)))
        for chain in self.labels:
            chosen = chain[:, picks]
            for k in range(int(chosen.max(initial=0)) + 1):
                inside = (chosen == k).astype(np.float32)
                together += inside.T @ inside
        return together / self.parity.size


def frequencies(counts: Ints) -> dict[int, float]:
    """The share of `counts` that has each value."""
    values, times = np.unique(counts, return_counts=True)
    return dict(zip(values.tolist(), (times / times.sum()).tolist(), strict=True))


def parities(tables: Counts, bound: Bound) -> Floats:
    """The parity of each of these tables (..., strata, K)."""
    promised = bound.promised(bound.counted(np.moveaxis(tables, -2, 0)))
    each = (np.moveaxis(table, 0, -2) for table in promised)
    ratios = [measures.worst_ratios(table, table.sum(-1, keepdims=True)) for table in each]
    return np.min(ratios, axis=0)


def posterior_of(run: Run, bound: Bound) -> Posterior:
    """Renumber the run's draws by falling size, in place."""
    draws, sizes = run.draws, run.draws.sizes
    ranks = ranks_by_size(sizes).astype(draws.labels.dtype)
    is_divided = np.count_nonzero(sizes, axis=2) > 1
    draws.labels[~is_divided] = 0
    for at in zip(*is_divided.nonzero(), strict=True):
        draws.labels[at] = ranks[at].take(draws.labels[at])
    parity = parities(draws.tables, bound)
    return Posterior(draws.labels, -np.sort(-sizes), parity, draws.log_density, run.plan.thinning)


def to_arviz(
    groups: ShownGroups, numbers: Ints, aligned: ClusterDraws, posterior: Posterior
) -> Any:
    """The draws as the installed ArviZ holds them."""
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ. Install it: pip install arviz") from None
    shape = posterior.parity.shape
    sizes, shares, centres = (x.reshape(*shape, *x.shape[1:]) for x in aligned.quantities(groups))
    draws = {
        "n_clusters": posterior.n_clusters,
        "log_posterior": posterior.log_posterior,
        "parity": posterior.parity,
        "size": sizes,
        "share": shares,
        "centre": centres,
    }
    coords = {
        "cluster": numbers.tolist(),
        "group": list(map(group_text, groups.names)),
        "feature": [str(column.name) for column in groups.schema.features],
    }
    dims = {"size": ["cluster"], "share": ["cluster", "group"], "centre": ["cluster", "feature"]}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=draws, coords=coords, dims=dims)
    return arviz.from_dict({"posterior": draws}, coords=coords, dims=dims)
