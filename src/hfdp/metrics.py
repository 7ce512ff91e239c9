"""Measure how fair, and how good, any clustering is.

Labels and groups may be any values. Where `sensitive_features` has several columns, their
combinations are the groups. n_ak is the number of rows of group a in cluster k, and N_a the size
of the group. Rows are matched by position, with a warning if pandas indexes disagree.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize
from scipy.special import log_softmax

from hfdp._types import Counts, Floats, Ints
from hfdp._validation import check_choice, check_features, check_level, check_number
from hfdp._warning import warn_of
from hfdp.data.containers import in_memory, unpack
from hfdp.data.matching import misaligned
from hfdp.data.protected import encode_groups
from hfdp.data.weights import check_weights
from hfdp.fairness import intervals, measures
from hfdp.fairness.bounds import make_bound
from hfdp.fairness.groups import Groups
from hfdp.fairness.sample_table import SampleTable
from hfdp.model.fair_score import COMPONENTS, FairScorer

__all__ = [
    "balance",
    "divergence",
    "fair_score",
    "kl_projection",
    "mutual_information",
    "parity",
    "parity_interval",
]


def _read(
    labels: ArrayLike, sensitive_features: ArrayLike, sample_weight: Any
) -> tuple[Groups, Ints]:
    labels, sensitive_features, sample_weight = in_memory(labels, sensitive_features, sample_weight)
    clusters = encode_groups(labels, None, argument="labels").codes
    groups = encode_groups(sensitive_features, len(clusters), beside="labels")
    weights = check_weights(sample_weight, len(clusters), "labels")
    beside = {"sensitive_features": sensitive_features, "sample_weight": sample_weight}
    warn_of(misaligned({"labels": labels} | beside))
    return replace(groups, weights=weights), clusters


def _table(labels: ArrayLike, sensitive_features: ArrayLike, sample_weight: Any) -> Counts:
    groups, clusters = _read(labels, sensitive_features, sample_weight)
    return groups.table(clusters)


def parity(labels: ArrayLike, *, sensitive_features: ArrayLike, sample_weight: Any = None) -> float:
    """The least, over clusters, of min_a (n_ak / N_a) / max_a (n_ak / N_a).

    This is the disparate-impact ratio of the worst cluster; 0.8 is the four-fifths rule.

    Parameters
    ----------
    labels : array of shape (n_rows,)
        Each row's cluster, in any values.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns)
        Each row's group. The combinations of several columns are the groups.
    sample_weight : array of shape (n_rows,), optional
        What each row counts for.

    Returns
    -------
    float
        From 0 to 1, where 1 is equal treatment.

    Examples
    --------
    >>> parity([0, 0, 1, 0, 1, 1], sensitive_features=list("aaabbb"))
    0.5
    """
    return measures.parity(_table(labels, sensitive_features, sample_weight))


def parity_interval(
    labels: ArrayLike,
    *,
    sensitive_features: ArrayLike,
    sample_weight: Any = None,
    level: float = 0.9,
) -> tuple[float, float]:
    """A confidence interval for the `parity` of the population that these rows are a sample of.

    Parity is the least of many ratios, so a sample understates it, and the interval allows for
    that. If its upper end is under a bound, the shortfall is more than chance; if its lower end is
    above, the bound is confirmed. The rows must be new to the rule that labelled them: a fit makes
    its own rows look fairer than others.

    Parameters
    ----------
    labels : array of shape (n_rows,)
        Each row's cluster, in any values.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns)
        Each row's group. The combinations of several columns are the groups.
    sample_weight : array of shape (n_rows,), optional
        Relative weights, as of a survey. They are not numbers of copies: uneven ones widen the
        interval, and multiplying them all changes nothing.
    level : float, default=0.9
        The chance that the interval holds the population's parity. Each end errs with at most half
        of the rest.

    Returns
    -------
    low, high : float
        From 0 to 1. The rows' own parity is between them.

    Examples
    --------
    >>> labels, sex = [0] * 60 + [1] * 40 + [0] * 40 + [1] * 60, ["f"] * 100 + ["m"] * 100
    >>> round(parity(labels, sensitive_features=sex), 2)
    0.67
    >>> [round(end, 2) for end in parity_interval(labels, sensitive_features=sex)]
    [0.52, 0.91]
    """
    level = check_level(level)
    groups, clusters = _read(labels, sensitive_features, sample_weight)
    sample = SampleTable.of_groups(groups.with_weights(groups.weights), clusters)
    return intervals.parity_interval([sample], level)


def balance(
    labels: ArrayLike, *, sensitive_features: ArrayLike, sample_weight: Any = None
) -> float:
    """The least, over clusters, of min_a n_ak / max_a n_ak (Chierichetti et al., 2017).

    It cannot exceed the ratio of the smallest group to the largest.

    Parameters
    ----------
    labels : array of shape (n_rows,)
        Each row's cluster, in any values.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns)
        Each row's group. The combinations of several columns are the groups.
    sample_weight : array of shape (n_rows,), optional
        What each row counts for.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> balance([0, 1, 0, 0, 1, 1], sensitive_features=list("aabbbb"))
    0.5
    """
    return measures.balance(_table(labels, sensitive_features, sample_weight))


def divergence(
    labels: ArrayLike, *, sensitive_features: ArrayLike, sample_weight: Any = None
) -> float:
    """KL(P_A × P_Z ‖ P_AZ) in nats, which `epsilon` bounds.

    Parameters
    ----------
    labels : array of shape (n_rows,)
        Each row's cluster, in any values.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns)
        Each row's group. The combinations of several columns are the groups.
    sample_weight : array of shape (n_rows,), optional
        What each row counts for.

    Returns
    -------
    float
        0 if groups and clusters are independent, and infinite if a cluster lacks a group.
    """
    return measures.divergence(_table(labels, sensitive_features, sample_weight))


def mutual_information(
    labels: ArrayLike, *, sensitive_features: ArrayLike, sample_weight: Any = None
) -> float:
    """KL(P_AZ ‖ P_A × P_Z) in nats: how much a row's cluster tells about its group.

    Parameters
    ----------
    labels : array of shape (n_rows,)
        Each row's cluster, in any values.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns)
        Each row's group. The combinations of several columns are the groups.
    sample_weight : array of shape (n_rows,), optional
        What each row counts for.

    Returns
    -------
    float
        0 if groups and clusters are independent.
    """
    return measures.mutual_information(_table(labels, sensitive_features, sample_weight))


def fair_score(
    X: ArrayLike,
    labels: ArrayLike,
    *,
    sensitive_features: ArrayLike,
    sample_weight: Any = None,
    epsilon: float | None = None,
    components: str = "separate",
) -> float:
    """The log joint density of the rows, their groups and their clusters. Higher is better.

    Σ_cells log NIW-marginal(rows of the cell) + Σ_ak n_ak log(n_ak / N_a) + Σ_a N_a log(N_a / N),
    in the units of X. The prior is fixed, so that the scores of different methods on one table
    compare: μ₀ is the column means, λ₀ = 0.01, ν₀ = d + 2, and Λ₀ is a quarter of the column
    variances. Constant columns are left out.

    Parameters
    ----------
    X : array of shape (n_rows, n_features)
        Numbers, none of them missing.
    labels : array of shape (n_rows,)
        Each row's cluster, in any values.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns)
        Each row's group. The combinations of several columns are the groups.
    sample_weight : array of shape (n_rows,), optional
        Relative weights, which are scaled to average 1.
    epsilon : float, optional
        If the `divergence` is above it, the score is -∞.
    components : {"separate", "shifted", "shared"}, default="separate"
        What a cell is; see `HFDP`.

    Returns
    -------
    float
        The score, in nats.

    References
    ----------
    Chakraborty, Bhattacharya and Pati, "Fair Clustering via Hierarchical Fair-Dirichlet
    Process", 2023, section 2.2.
    """
    check_choice("components", components, COMPONENTS)
    X, labels, sensitive_features, weights = in_memory(X, labels, sensitive_features, sample_weight)
    values = check_features(unpack(X, "X"))
    clusters = encode_groups(labels, len(values), argument="labels").codes
    groups = encode_groups(sensitive_features, len(values))
    warn_of(misaligned({"X": X, "labels": labels, "sensitive_features": sensitive_features}))
    groups = groups.with_weights(check_weights(weights, len(values)))
    table = groups.table(clusters)
    if epsilon is not None and not make_bound(epsilon=epsilon).holds(table[table.any(axis=1)]):
        return -math.inf
    scorer = FairScorer.of(values)
    n_clusters = int(clusters.max()) + 1
    moments = scorer.moments(
        values, groups.codes, groups.n_strata, clusters, n_clusters, groups.weights
    )
    return scorer.score(moments[table.any(axis=1)], components)


def kl_projection(table: ArrayLike, epsilon: float) -> Floats:
    """The ε-balanced table nearest to `table`: the paper's Definition 2.

    Among joint distributions Q with the groups' shares of P and a `divergence` of at most
    `epsilon`, it has the least KL(P ‖ Q).

    Parameters
    ----------
    table : array of shape (n_groups, n_clusters)
        Counts or probabilities.
    epsilon : float
        The most that the divergence may be.

    Returns
    -------
    table : array of shape (n_groups, n_clusters)
        Probabilities, which add up to 1.

    Examples
    --------
    >>> kl_projection([[30, 20], [10, 40]], epsilon=0).round(3).tolist()
    [[0.2, 0.3], [0.2, 0.3]]
    """
    joint = check_features(table, argument="table")
    if (joint < 0).any() or not joint.any():
        raise ValueError(
            "table must hold counts or probabilities: none negative, and not all zero."
        )
    cells, result = np.ix_(joint.any(axis=1), joint.any(axis=0)), np.zeros(joint.shape)
    result[cells] = _project_in_kl(joint[cells] / joint.sum(), check_number("epsilon", epsilon, 0))
    return result


def _project_in_kl(joint: Floats, epsilon: float) -> Floats:
    """argmin KL(P ‖ Q) over Q with P's row sums and a divergence of at most `epsilon`.

    It minimises KL(P ‖ Q) + λ · divergence(Q), at the λ that just meets the bound. No row or
    column of P may be empty.
    """
    groups = joint.sum(axis=1, keepdims=True)
    independent = groups * joint.sum(axis=0)
    if measures.divergence(joint) <= epsilon:
        return joint
    if epsilon < 1e-13:
        return independent

    def loss(flat: Floats, penalty: float) -> tuple[float, Floats]:
        logs = log_softmax(flat.reshape(joint.shape), axis=1)
        table = groups * np.exp(logs)
        clusters = table.sum(axis=0)
        lack = (groups * (np.log(clusters) - logs)).sum(axis=0)
        # This is the loss's derivative in each log; the softmax then centres it.
        pull = penalty * (table * (lack + 1) - groups * clusters) - joint
        gradient = pull - np.exp(logs) * pull.sum(axis=1, keepdims=True)
        return penalty * clusters @ lack - (joint * logs).sum(), gradient.ravel()

    def penalised(level: float) -> Floats:
        penalty = np.exp(level)
        start = np.log(joint + penalty * independent).ravel()
        best = minimize(loss, start, (penalty,), "BFGS", jac=True, options={"gtol": 1e-10}).x
        table: Floats = groups * np.exp(log_softmax(best.reshape(joint.shape), axis=1))
        return table

    def excess(level: float) -> float:
        return measures.divergence(penalised(level)) - epsilon

    table = penalised(brentq(excess, -40, 20, xtol=1e-9) if excess(-40) > 0 else -40)
    # A step towards independence takes up what the solvers' tolerance left over.
    for step in np.geomspace(1e-12, 1, 41):
        if measures.divergence(table) <= epsilon:
            break
        table = table + step * (groups * table.sum(axis=0) - table)
    return table
