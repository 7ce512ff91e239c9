"""`hfdp.profile`: who is in each segment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hfdp._limits import MAX_CLUSTERS
from hfdp._validation import check_length, must_be
from hfdp._warning import warn_of
from hfdp.data.containers import as_array, in_memory, unpack
from hfdp.data.matching import misaligned
from hfdp.data.raw import RawTable
from hfdp.data.weights import check_weights
from hfdp.explain.any_columns import Described, read_described
from hfdp.explain.descriptions import describe
from hfdp.explain.profile import Profile, Wording
from hfdp.explain.profile_frame import profile_frame
from hfdp.fairness.groups import sorted_positions


def profile(
    labels: Any,
    table: Any,
    *,
    sample_weight: Any = None,
    column_labels: Mapping[Any, str] | None = None,
) -> pd.DataFrame:
    """Show each segment against the whole table, with the features that set them apart first.

    Parameters
    ----------
    labels : array of shape (n_rows,)
        Each row's segment, from any method and under any names.
    table : array or data frame of shape (n_rows, n_columns)
        Any columns, whether or not they were clustered on. Dates and free text are left out, with
        a warning.
    sample_weight : array of shape (n_rows,), optional
        Relative weights. All is then weighted but ``"rows"``, and ``"weight"`` has each segment's
        share of them.
    column_labels : dict, optional
        Readable names for columns, which the descriptions use.

    Returns
    -------
    pandas.DataFrame
        A row for each segment, and a last, "all", for the whole table. The columns are
        ``"description"``, ``"rows"``, and then pairs of a feature and a statistic: the ``"mean"``;
        for a skewed column the ``"median"``, ``"lower quartile"`` and ``"upper quartile"``; for
        categories the ``"share of"`` each level; and any share that is ``"missing"``. An
        amount, such as money, also has each segment's ``"share of total"``.
        ``attrs["separation"]`` has what the features are ranked by: the share of the uncertainty
        about a row's segment that each one removes.

    Examples
    --------
    >>> table = {"age": [25, 27, 29, 61, 64, 70], "plan": ["a", "b", "a", "b", "a", "b"]}
    >>> profile([0, 0, 0, 1, 1, 1], table)["description"].tolist()
    ['younger', 'older', 'the whole table']
    """
    labels, table, sample_weight = in_memory(labels, table, sample_weight)
    warn_of(misaligned({"table": table, "labels": labels, "sample_weight": sample_weight}))
    codes, names = _numbered(labels)
    described = read_to_profile(table, "table")
    check_length("labels", len(codes), len(described.values), "table")
    weights = check_weights(sample_weight, len(codes), "labels")
    wording = Wording(check_labels(column_labels))
    found = Profile.of(described.columns, described.values, codes, len(names), weights, wording)
    return profile_frame(found, [line.text for line in describe(found)], names)


def check_labels(column_labels: Any) -> dict[Any, str]:
    """Labels of other columns than those at hand do no harm, as a codebook has them all."""
    if isinstance(column_labels, pd.Series):
        column_labels = column_labels.to_dict()
    given = {} if column_labels is None else column_labels
    if not (isinstance(given, Mapping) and all(isinstance(v, str | None) for v in given.values())):
        raise must_be("column_labels", "a dictionary from columns to text", column_labels)
    return {name: " ".join((label or "").split()) for name, label in given.items()}


def read_to_profile(table: Any, argument: str) -> Described:
    """The columns that can be profiled, with a warning of any others. It may be a single one."""
    table = unpack(table, argument)
    raw = RawTable.of(table.to_frame() if isinstance(table, pd.Series) else table, argument)
    described = read_described(raw)
    warn_of(described.notes)
    return described


def _numbered(labels: Any) -> tuple[np.ndarray, list[Any]]:
    """Each row's position among the segments' names, and those names in order."""
    values = as_array(unpack(labels, "labels"))
    if values.ndim != 1:
        raise ValueError(f"labels must be one column, and they have the shape {values.shape}.")
    codes, distinct = pd.factorize(values)
    if (codes < 0).any():
        raise ValueError(
            f"labels has no value in row {codes.argmin()} (counting from 0). Fill it in, or leave "
            "the row out."
        )
    if len(distinct) > MAX_CLUSTERS:
        raise ValueError(
            f"labels has {len(distinct):,} different values, and the limit is {MAX_CLUSTERS:,}. "
            "Is it the right column?"
        )
    names = distinct.tolist()
    order = sorted_positions(tuple(names))
    return np.argsort(order)[codes], [names[at] for at in order]
