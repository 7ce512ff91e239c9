"""Gather a review of a fitted model from its rows."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hfdp._messages import LIBRARY, Answer, Message, Note
from hfdp._progress import Progress
from hfdp._types import Ints
from hfdp._validation import check_count, check_level
from hfdp.assignment.reach import require_rows
from hfdp.data.dataset import Dataset
from hfdp.evidence import answers, review_tables
from hfdp.evidence.new_rows import BATCH_SIZES, confirming_table, new_rows_table
from hfdp.evidence.proxies import find_proxies
from hfdp.evidence.tradeoff import trade_off
from hfdp.explain.fairness_cost import label_without_groups
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.fairness.forecast import Forecast, parity_range
from hfdp.pipeline.held_out import are_rows_of
from hfdp.pipeline.refit import Refit
from hfdp.pipeline.settings import FitSettings
from hfdp.pipeline.stability import measure_stability, require_every_group
from hfdp.results.formatting import floor_text, json_ready
from hfdp.results.notebook import with_tables
from hfdp.results.result import Result

TRADED_ROWS = 20_000
"""Other bounds are tried on at most this many rows."""


@dataclass(frozen=True)
class OtherRowsReviewed(Note):
    template = (
        "These are not the rows that the model was fitted on. They are taken as a new sample, and "
        "the other rules are fitted to them, which flatters those."
    )


@dataclass(frozen=True)
class NearlyOwnRowsReviewed(Note):
    template = (
        "These are not quite the rows that the model was fitted on, but too like them to be a new "
        "sample. They are taken as its own."
    )


@dataclass(frozen=True)
class PlacedOtherwise(Note):
    by_rule: float
    by_labels: float
    template = (
        "The fit's labels have parity {of_labels}. But the rule for new rows places some of "
        "the same rows otherwise, and gives them {of_rule}. The forecasts are of that rule."
    )

    def details(self) -> dict[str, Any]:
        return {"of_rule": floor_text(self.by_rule, 3), "of_labels": floor_text(self.by_labels, 3)}


@dataclass(frozen=True)
class TradedBeforeRevision(Note):
    template = "The trade-off is that of the segments as they were before any merge or split."


@dataclass(frozen=True)
class NoBlindAlternatives(Note):
    template = "A blind rule cannot take {arg:covariates}, so none was tried under a bound."


@dataclass(frozen=True, repr=False)
class Review:
    """Whether a model will stay fair, what other bounds would cost, and its proxies.

    Print it, read its parts, or give it to `hfdp.report.write_review`.

    Attributes
    ----------
    new_rows : DataFrame
        For "these rows", those "held out" from refits, the "population" and some sizes of batch:
        ``n_rows``, the median ``parity`` with its 90% range from ``low`` to ``high``, the chance
        that it ``meets_bound``, and ``fair_parity``, ``fair_low`` and ``fair_high`` of a perfectly
        fair rule on as many rows.
    confirming : DataFrame
        For the "bound" and for "four fifths": that ``parity`` (NaN if each attribute has its own),
        the ``chance`` that the population has it, and how many new rows would confirm it four times
        in five: ``n_rows`` for this rule and ``n_rows_if_fair`` for a perfectly fair one. They are
        infinite if no number would.
    tradeoff : DataFrame
        For each ``bound``, ``blind`` or not: its ``parity`` and ``variance_explained``, a ``cost``
        as a share of what the model explains, and the shares of the rows ``moved`` from a fit that
        ignores the groups and ``changed`` from the model. One row is ``this_model``. The fairest
        that costs under 1% is ``marked``. Where no rule was found, the figures are NaN.
    proxies : DataFrame
        For all features together and then each, the strongest first: the ``auc`` with which it
        tells the ``group`` that it tells best, from ``low`` to ``high``. ``unbounded_parity`` and
        ``unbounded_explained`` are of a fit that ignores the groups: with all features in the first
        row, and without the strongest in the second.
    notes : tuple
        Where the review is not quite the usual one. Each prints as a sentence.
    result, forecast
        Internal: the model, and the draws that `batch_interval` takes.
    """

    new_rows: pd.DataFrame
    confirming: pd.DataFrame
    tradeoff: pd.DataFrame
    proxies: pd.DataFrame
    notes: tuple[Note, ...]
    result: Result
    forecast: Forecast

    def batch_interval(self, n_rows: int, level: float = 0.9) -> tuple[float, float]:
        """Give the range of parity to expect in a batch of new rows that `predict` places.

        Parameters
        ----------
        n_rows : int
            The size of the batch. Its rows are like the fit's, and so are any weights.
        level : float, default=0.9
            The chance that the batch's parity lies in the range.

        Returns
        -------
        low, high : float
            From 0 to 1.
        """
        draws = self.forecast.batch(check_count("n_rows", n_rows, 1))
        return parity_range(draws, check_level(level))

    @property
    def verdict(self) -> str:
        """The three answers, a line each."""
        return "\n".join(answer.worded(LIBRARY) for answer in answers_of(self))

    def to_dict(self) -> dict[str, Any]:
        """Give all of it in plain lists, numbers and text, as JSON can hold them.

        Returns
        -------
        dict
            The four tables as lists of records, with ``"verdict"``, ``"notes"`` and the model's
            ``"bound"``, ``"blind"`` and ``"n_clusters"``. What is NaN or infinite is None.
        """
        result = self.result
        return json_ready(
            {
                "verdict": self.verdict.splitlines(),
                "bound": str(result.bound),
                "blind": result.is_blind,
                "n_clusters": result.n_clusters,
                "new_rows": self.new_rows.reset_index().to_dict("records"),
                "confirming": self.confirming.reset_index().to_dict("records"),
                "tradeoff": self.tradeoff.to_dict("records"),
                "proxies": self.proxies.reset_index().to_dict("records"),
                "notes": list(map(str, self.notes)),
            }
        )

    def __repr__(self) -> str:
        said = (textwrap.fill(line, 100) for line in self._sentences())
        tables = (table.to_string(index=False) for table in text_tables(self).values())
        return "\n\n".join(["\n".join(said), *tables])

    def _repr_html_(self) -> str:
        return with_tables(self._sentences(), text_tables(self).values())

    def _sentences(self) -> list[str]:
        return [*self.verdict.splitlines(), *map(str, self.notes)]


def answers_of(found: Review) -> list[Answer]:
    return [
        answers.stays_fair(found.new_rows, found.confirming, found.result),
        answers.fairer_alternative(found.tradeoff),
        answers.proxies_found(found.proxies, found.result),
    ]


def text_tables(found: Review) -> dict[str, pd.DataFrame]:
    return {
        "new_rows": review_tables.new_rows_texts(found.new_rows),
        "confirming": review_tables.confirming_texts(found.confirming),
        "tradeoff": review_tables.tradeoff_texts(found.tradeoff),
        "proxies": review_tables.proxies_texts(found.proxies),
    }


def require_weights(result: Result, *, has_weights: bool) -> None:
    if result.is_weighted and not has_weights:
        template = (
            "This model's bound is on weights, so a review needs them. Give {arg:sample_weight}."
        )
        raise ValueError(Message(template))


def require_reviewable(result: Result) -> None:
    if len(result.schema.group_names) < 2:
        raise ValueError(
            "This model has no groups to compare, so there is no fairness to review. Fit it with "
            "two groups or more."
        )
    if result.n_clusters < 2:
        raise ValueError(
            "This model has one cluster, which meets any bound on any rows, so there is nothing to "
            "review. Fit it with two or more."
        )


def review_rows(
    rng: np.random.Generator,
    settings: FitSettings,
    result: Result,
    rows: tuple[Dataset, Ints],
    n_resamples: int,
    progress: Progress,
    batch_sizes: Sequence[int] = BATCH_SIZES,
) -> Review:
    """The refits come first, so that with the fit's seed they are those of its report."""
    data, labels = rows
    require_rows(len(data), result.n_clusters)
    require_every_group(data)
    refit, n_jobs = Refit.of(settings, result), settings.n_jobs
    stability, _ = measure_stability(
        rng, refit, result, data, labels, n_resamples, n_jobs, progress
    )
    forecast = stability.forecast
    assert forecast is not None
    whole = FitWithRows.of(refit.settings, result, data, labels)
    fit = whole.sample(TRADED_ROWS).unrevised
    progress.stage("Fitting without the groups")
    ignoring = label_without_groups(fit.settings, fit.result, fit.data, fit.result.n_clusters)
    new_rows = new_rows_table(forecast, result.bound, batch_sizes)
    by_rule = float(new_rows["parity"].iloc[0])
    is_own = forecast.seen and are_rows_of(result, whole.data)
    notes = {
        OtherRowsReviewed(): not forecast.seen,
        NearlyOwnRowsReviewed(): forecast.seen and not is_own,
        PlacedOtherwise(by_rule, result.parity): is_own and abs(by_rule - result.parity) >= 0.001,
        TradedBeforeRevision(): result.is_redrawn,
        NoBlindAlternatives(): bool(result.schema.covariates),
    }
    return Review(
        new_rows,
        confirming_table(forecast, result.bound),
        trade_off(fit, ignoring, progress),
        find_proxies(rng, fit, ignoring, progress),
        tuple(note for note, applies in notes.items() if applies),
        result.without_rows(),
        forecast,
    )
