"""The steps of a blind fit: learn a card on a sample, correct it on every row, and assemble."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment, minimize_scalar
from scipy.special import log_softmax

from hfdp._messages import Note
from hfdp._parallel import map_tasks
from hfdp._progress import Progress
from hfdp._spare_processes import anywhere
from hfdp._types import Floats, Ints
from hfdp.data.blocks import Blocks, in_blocks
from hfdp.data.dataset import Dataset
from hfdp.inference.matching import match_all, overlap, vote
from hfdp.inference.optimise.em import Solution, best_of, evaluate
from hfdp.model.card import Card
from hfdp.pipeline import blind_advice, blind_search
from hfdp.pipeline.assembly import assemble
from hfdp.pipeline.block_fit import Sample, label_blocks_by_card
from hfdp.pipeline.certainty import Sampled
from hfdp.pipeline.labelled import Setup, label_rows
from hfdp.pipeline.resampling import N_REFITS, resample_size
from hfdp.pipeline.settings import FitSettings, KMeansSettings, MixtureSettings
from hfdp.results import notes
from hfdp.results.result import Result
from hfdp.segment.problems import SegmentProblem
from hfdp.segment.scorecard.correction import Found
from hfdp.segment.scorecard.search import Effort, Search, sample_size
from hfdp.segment.segmenter import FEW_MOVED

GroupAwareSearch = Callable[[Setup], tuple[Setup, list[Solution], list[Note]]]

_TRIES = 6
_FOR_MIXTURES = Effort(n_starts=6, n_tries=_TRIES, stretch=2)


@dataclass(frozen=True)
class BlindFit:
    """Of `rows` that are fitted at once, or of a table in blocks by its sample."""

    rng: np.random.Generator
    settings: FitSettings
    rows: Dataset | Sample
    progress: Progress

    @property
    def data(self) -> Dataset:
        """The rows of the setup's problem."""
        return self.rows if isinstance(self.rows, Dataset) else self.rows.data

    def of_kmeans(self, setup: Setup, warnings: Iterable[Note]) -> Result:
        assert isinstance(self.settings, KMeansSettings)
        # A start is the better of two runs of k-means.
        effort = Effort(-(-self.settings.n_init // 2), _TRIES)
        with in_blocks(self._table, self.settings.n_jobs) as blocks:
            points, count = setup.problem.likelihood.values, self.settings.n_clusters
            search = self._pose(setup, blocks, points, count, None)
            found = search.run(self.rng, effort)
            if not found.holds:
                raise blind_advice.not_found(self.rng, setup.schema, search, found)
            return self._finish(setup, search, found, warnings)

    def of_mixture(self, given: Setup, search_with_groups: GroupAwareSearch) -> Result:
        """The mixture finds the natural clusters and the number of segments. A number that it
        learned is lowered until a card is found."""
        settings, failed = self.settings, list[tuple[Search, Found]]()
        assert isinstance(settings, MixtureSettings)
        fewest = max(2, settings.fewest_clusters, given.fewest)
        with in_blocks(self._table, settings.n_jobs) as blocks:
            while True:
                setup, modes, warnings = search_with_groups(given)
                search, found = self._search_from(setup, blocks, best_of(modes))
                if found.holds and (search.count > 1 or not failed):
                    break
                failed += [] if found.holds else [(search, found)]
                if search.count <= fewest:
                    raise blind_advice.not_found(self.rng, setup.schema, *failed[-1])
                given = replace(
                    given, problem=replace(given.problem, most_clusters=search.count - 1)
                )
            if failed:
                warnings = [notes.BlindnessLimitsClusters(search.count, failed[0][0].count)]
            found, setup = _like_guide(found, search, setup)
            return self._finish(setup, search, found, warnings)

    def _search_from(self, setup: Setup, blocks: Blocks, guide: Solution) -> tuple[Search, Found]:
        """The natural borders lose their extra weight if no card is found with it."""
        settings = self.settings
        assert isinstance(settings, MixtureSettings)
        choices = blind_search.mixture_points(
            settings, setup.preprocessor, setup.problem, guide, self.data
        )
        for points in choices:
            search = self._pose(setup, blocks, points, guide.n_clusters, guide.labels)
            # The last tries force the bound at any cost, so they are left to the last choice.
            n_tries = _TRIES if points is choices[-1] else _TRIES // 2
            found = search.run(self.rng, _FOR_MIXTURES._replace(n_tries=n_tries))
            if found.holds:
                break
        return search, found

    @property
    def _table(self) -> Dataset | Blocks:
        return self.rows if isinstance(self.rows, Dataset) else self.rows.blocks

    def _pose(
        self, setup: Setup, blocks: Blocks, points: Floats, count: int, guide: Ints | None
    ) -> Search:
        self.progress.stage("Searching for a blind rule")
        drawn = self.data.sample_rows(self.rng, sample_size(blocks.counts.sum(), count))
        sample, bound = self.data.take(drawn), setup.problem.quota.bound
        guide = None if guide is None else guide[drawn]
        search = blind_search.pose(
            setup.schema, sample, blocks, bound, points[:, drawn], count, guide
        )
        if self.settings.previous is None:
            return search
        kept, earlier = np.unique(self.settings.previous.place(sample).labels, return_inverse=True)
        return replace(search, earlier=earlier) if len(kept) == count else search

    def _finish(
        self, setup: Setup, search: Search, found: Found, warnings: Iterable[Note]
    ) -> Result:
        card, warnings = found.card, [*warnings, *blind_advice.about_proxies(setup.schema, search)]
        setup = replace(setup, n_sampled=len(search.sample))
        if isinstance(self.rows, Sample):
            labelled = label_blocks_by_card(self.rng, setup, self.rows, card, found.table[-1])
            return assemble(setup, labelled, warnings)
        labels, sampled = card.labels(self.rows.X), None
        if isinstance(self.settings, MixtureSettings) and self.settings.method == "gibbs":
            sampled = self._refits(search, labels)
            assert sampled.membership is not None
            drawn = self.rows.sample_rows(self.rng, len(search.sample))
            card = _calibrated(card, self.rows.X[drawn], sampled.membership[drawn])
        labelled = label_rows(self.rng, setup, self.rows, evaluate(setup.problem, labels))
        return assemble(
            setup, replace(labelled, card=card.take(labelled.former)), warnings, sampled
        )

    def _refits(self, search: Search, labels: Ints) -> Sampled:
        """The votes of cards that are each learned afresh on a resample, and corrected on all rows.

        They keep the columns' pieces, the natural clusters and the number of segments.
        """
        X, count = self.data.X, search.count
        n_rows, unguided = resample_size(self.data, count), replace(search, guide=None)
        # Each refit is a task already, and may run in another process.
        with in_blocks(self.data, n_jobs=1) as blocks:
            unguided = replace(unguided, whole=replace(search.whole, blocks=blocks))

        def refit(rng: np.random.Generator) -> Ints:
            resampled = unguided.take(unguided.sample.sample_rows(rng, n_rows))
            return resampled.run(rng, blind_search.BRIEF).card.labels(X)

        self.progress.stage("Fitting resamples", N_REFITS)
        generators, n_jobs = self.rng.spawn(N_REFITS), self.settings.n_jobs
        task = partial(anywhere, refit)
        refits = np.array(map_tasks(task, generators, n_jobs=n_jobs, progress=self.progress))
        matches = match_all(refits, labels, count)
        labelings = np.take_along_axis(matches, refits, axis=1)
        return Sampled(None, vote(refits, matches, count), labelings)


def _like_guide(found: Found, search: Search, setup: Setup) -> tuple[Found, Setup]:
    """The card with its segments numbered as the mixture's are, whose parents they take over."""
    assert search.guide is not None
    shared = overlap(search.guide, found.card.labels(search.sample.X), search.count, search.count)
    partners = linear_sum_assignment(shared, maximize=True)[1]
    problem = setup.problem
    parents = problem.parents if isinstance(problem, SegmentProblem) else np.arange(search.count)
    moved = shared[:, partners][parents[:, None] != parents].sum() / shared.sum()
    if setup.segmentation is not None and moved > FEW_MOVED:
        setup = replace(setup, segmentation=replace(setup.segmentation, moved_many=True))
    return found._replace(card=found.card.take(partners), table=found.table[:, partners]), setup


def _calibrated(card: Card, X: Floats, votes: Floats) -> Card:
    """The card at the temperature whose probabilities come nearest to the refits' `votes`."""
    scores = card.scores(X)

    def loss(log_temperature: float) -> float:
        return float(-(votes * log_softmax(scores / np.exp(log_temperature), axis=1)).sum())

    return replace(card, temperature=float(np.exp(minimize_scalar(loss, bounds=(0, 10)).x)))
