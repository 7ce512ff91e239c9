"""The draws of a fitted model, as users see them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hfdp._types import Floats, Ints
from hfdp.estimators.summary import Profile, group_text
from hfdp.fairness import measures
from hfdp.inference.fit import Run
from hfdp.inference.summaries import ranks_by_size


@dataclass(frozen=True)
class Posterior:
    """Draws from the posterior over fair clusterings.

    Each draw numbers its clusters from 0 by falling size, so a number need not mean the same
    cluster in two draws. `HFDP.membership_` and `HFDP.summary` have that undone.

    Attributes
    ----------
    labels : array of shape (chain, draw, n_rows)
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
        values, counts = np.unique(self.n_clusters, return_counts=True)
        return dict(zip(values.tolist(), (counts / counts.sum()).tolist(), strict=True))

    def co_clustering(self, rows: ArrayLike) -> Floats:
        """The probability that two rows share a cluster, for each pair of the rows given.

        `rows` are positions in the fitted table, or a mask. The result is square, in that order.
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

    def _to_arviz(self, profile: Profile, groups: list[Any], features: list[Any]) -> Any:
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ. Install it: pip install arviz") from None
        each = profile.quantities()
        each = each.reshape(*self.parity.shape, *each.shape[1:])
        draws = {
            "n_clusters": self.n_clusters,
            "log_posterior": self.log_posterior,
            "parity": self.parity,
            "size": each[..., 0],
            "share": each[..., 1 : 1 + len(groups)],
            "centre": each[..., 1 + len(groups) :],
        }
        names = {
            "coords": {"group": list(map(group_text, groups)), "feature": list(map(str, features))},
            "dims": {
                "size": ["cluster"],
                "share": ["cluster", "group"],
                "centre": ["cluster", "feature"],
            },
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws, **names)
        return arviz.from_dict({"posterior": draws}, **names)


def publish(run: Run, order: Ints) -> Posterior:
    """Renumber the run's draws and put their rows back in the user's order, in place."""
    draws, back = run.draws, np.argsort(order)
    sizes, parity = draws.tables.sum(axis=2), np.empty(draws.log_density.shape)
    for at in np.ndindex(parity.shape):
        ranks = ranks_by_size(sizes[at]).astype(draws.labels.dtype)
        draws.labels[at] = ranks.take(draws.labels[at].take(back))
        parity[at] = measures.parity(draws.tables[at])
    return Posterior(draws.labels, -np.sort(-sizes), parity, draws.log_density, run.plan.thinning)
