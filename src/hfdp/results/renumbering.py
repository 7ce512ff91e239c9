"""Put a finished result's clusters in another order."""

from dataclasses import replace
from typing import Any

import numpy as np

from hfdp._types import Ints
from hfdp.data.containers import is_dask
from hfdp.model.redrawing import Joining
from hfdp.results.clusters import ClusterDraws, Clusters, LabelledFigures, Uncertainty
from hfdp.results.predictor import Predictor
from hfdp.results.result import KMeansDetails, Result


def relabelled(labels: Any, numbers: Ints) -> Any:
    """The labels, in memory or on Dask, with `numbers[k]` in place of k."""
    if np.array_equal(numbers, np.arange(len(numbers))):
        return labels
    if not is_dask(labels):
        return numbers[labels]
    from hfdp.data.dask_blocks import relabel_collection

    return relabel_collection(labels, numbers)


def reordered(result: Result, former: Ints) -> Result:
    """The result once cluster k is the one that was cluster `former[k]`."""
    rows = result.rows
    if rows is not None:
        membership = None if rows.membership is None else rows.membership[:, former]
        labels = relabelled(rows.labels, former.argsort())
        rows = replace(rows, labels=labels, membership=membership)
    details = result.details
    if isinstance(details, KMeansDetails) and details.centres is not None:
        details = replace(details, centres=details.centres[former])
    return replace(
        result,
        details=details,
        predictor=_predictor(result.predictor, former),
        clusters=_clusters(result.clusters, former),
        uncertainty=result.uncertainty and _uncertainty(result.uncertainty, former),
        rows=rows,
        reference=result.reference and result.reference.reordered(former),
    )


def _predictor(predictor: Predictor, former: Ints) -> Predictor:
    """Under a fixed rule, the components and weights are the natural clusters', and stay."""
    if predictor.redrawings:
        return predictor.followed_by(Joining(former.argsort()))
    names = ["components", "log_weights"] if predictor.segments is None else ["segments"]
    moved = {name: getattr(predictor, name).take(former, axis=1) for name in (*names, "prices")}
    voters = (replace(own, partners=former.argsort()[own.partners]) for own in predictor.voters)
    card = predictor.card and predictor.card.take(former)
    return replace(predictor, voters=tuple(voters), card=card, **moved)


def _clusters(clusters: Clusters, former: Ints) -> Clusters:
    return replace(
        clusters,
        table=clusters.table.take(former, axis=1),
        centres=clusters.centres[former],
        n_rows=None if clusters.n_rows is None else clusters.n_rows[former],
        level_counts=tuple(own[former] for own in clusters.level_counts),
    )


def _uncertainty(uncertainty: Uncertainty, former: Ints) -> Uncertainty:
    def draws(own: ClusterDraws) -> ClusterDraws:
        return ClusterDraws(own.tables.take(former, axis=2), own.centres.take(former, axis=1))

    labelled = uncertainty.as_labelled
    if labelled is not None:
        labelled = LabelledFigures(labelled.tables.take(former, axis=2), draws(labelled.resampled))
    return replace(uncertainty, draws=draws(uncertainty.draws), as_labelled=labelled)
