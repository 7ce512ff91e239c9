"""`hfdp.rules`: a model's segments as a few rules."""

from typing import Any

from numpy.typing import ArrayLike

from hfdp._validation import check_count, check_flag
from hfdp.data.containers import in_memory
from hfdp.data.side_inputs import SideInputs
from hfdp.estimators.base import FairClusterer, labels_of, require_ours, result_of
from hfdp.estimators.sources import read_with_sources
from hfdp.explain.rules import Rules, find_rules
from hfdp.explain.sql.dialects import dialect_named


def rules(
    model: FairClusterer,
    X: ArrayLike,
    *,
    sensitive_features: Any = None,
    group_probabilities: Any = None,
    covariates: Any = None,
    sample_weight: Any = None,
    max_rules: int | None = None,
    dialect: str = "standard",
    names: bool = False,
) -> Rules:
    """Come close to a model's segments with a short decision tree, as text and as SQL.

    The tree uses the features alone. Unlike the model's labels, its own carry no guarantee.

    Parameters
    ----------
    model : estimator
        A fitted estimator of ours.
    X : array or data frame of shape (n_rows, n_features)
        The rows that the model was fitted on, whose segments are `labels_`. Any other rows, or
        those of a model that was saved without its labels, get their segments from `assign`.
    sensitive_features : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Each row's group. Needed if the model was fitted with groups, unless it is blind.
    group_probabilities : array or data frame of shape (n_rows, n_groups), optional
        In place of that, each row's probability of each group.
    covariates : array or data frame of shape (n_rows,) or (n_rows, n_columns), optional
        Needed if the model was fitted with them.
    sample_weight : array of shape (n_rows,), optional
        Relative weights, as `fit` takes them.
    max_rules : int, optional
        The most leaves that the tree may have. By default 3 for each segment, or 8 if that is
        more. A leaf that puts hardly any rows right is left out.
    dialect : str, default="standard"
        That of the SQL; see `hfdp.scorecard`.
    names : bool, default=False
        Let the SQL give each segment's name, and not its number.

    Returns
    -------
    Rules
        Print it, or use ``text``, ``sql`` (one CASE expression), ``labels``, ``agreement``,
        ``parity``, ``n_rules`` and ``verdict``.

    Examples
    --------
    >>> from hfdp import FairKMeans
    >>> X, sex = {"age": [21, 24, 26, 29, 62, 64, 67, 70]}, ["f", "m"] * 4
    >>> model = FairKMeans(2, random_state=0).fit(X, sensitive_features=sex)
    >>> print(rules(model, X, sensitive_features=sex).sql)
    CASE
      WHEN "age" <= 50 THEN 0
      ELSE 1
    END
    """
    require_ours(model, "model")
    most = None if max_rules is None else check_count("max_rules", max_rules, 1)
    writer = dialect_named(dialect)
    X, *beside = in_memory(X, sensitive_features, group_probabilities, covariates, sample_weight)
    data, sources = read_with_sources(model, X, SideInputs(*beside))
    result = result_of(model)
    labels, names = labels_of(result, data), check_flag("names", names)
    return find_rules(result, data, labels, sources.features, most, writer, names=names)
