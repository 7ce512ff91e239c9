"""Run the chains and any refits, and choose the one clustering that stands for them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import log_softmax

from hfdp._parallel import map_tasks
from hfdp._progress import Progress
from hfdp._types import Floats, Ints
from hfdp.data.dataset import Dataset
from hfdp.inference.consensus import Consensus, find_consensus
from hfdp.inference.matching import match, overlap, vote
from hfdp.inference.mcmc.chain_kinds import start_chain
from hfdp.inference.mcmc.draws import flatten
from hfdp.inference.mcmc.estimates import (
    climb_from_draws,
    dahl_estimate,
    evaluate_draw,
    label_by_rules,
    probabilities_at,
    soft_moments,
)
from hfdp.inference.mcmc.run_length import fitted_to
from hfdp.inference.mcmc.sampling import Run, run_chains
from hfdp.inference.optimise.em import Solution, best_of, evaluate
from hfdp.inference.problem import Problem
from hfdp.pipeline.certainty import Sampled
from hfdp.pipeline.preparation import rows_to_segment
from hfdp.pipeline.refit import rule_of
from hfdp.pipeline.resampling import N_REFITS, Resample, refit_resamples, resample_size
from hfdp.pipeline.settings import MixtureSettings
from hfdp.results.predictor import Predictor, row_prices
from hfdp.results.voters import Voter
from hfdp.segment.rows import BRIEF, Earlier
from hfdp.segment.segmenter import Segmentation, Wanted, segment
from hfdp.segment.survey import Survey


@dataclass(frozen=True)
class Sampling:
    """The stage of a fit that follows the search. `data` are the problem's rows, in its order."""

    rng: np.random.Generator
    settings: MixtureSettings
    problem: Problem
    segmentation: Segmentation | None
    data: Dataset
    progress: Progress

    def estimate(self, modes: list[Solution]) -> tuple[Solution, Sampled]:
        """From a start for each chain, the estimate that was asked for and what it rests on."""
        if self.segmentation is not None and self.problem.fixed_rule is not None:
            return self._of_segments(self.segmentation)
        run = self._run(modes)
        best = self._among_draws(modes, run)
        if self.settings.estimate != "consensus":
            return best, Sampled(run)
        problem, draws = self.problem, flatten(run.draws.labels)
        if problem.likelihood.prior.n_cells > 1:
            # A draw that has one group's clusters the other way round would vote against the rest.
            lined_up = [not problem.is_crossed(evaluate_draw(problem, z).moments) for z in draws]
            draws = draws[lined_up] if any(lined_up) else draws
        consensus = self._consensus(draws, best, self._allowed(best)[0])
        best = evaluate(problem, consensus.labels)
        moments = soft_moments(problem, consensus.membership, best.moments)
        _, prices = probabilities_at(problem, *problem.parameters(moments), best.prices)
        rules = label_by_rules(self.rng, problem, draws, best.labels, moments, self.settings.n_jobs)
        sampled = Sampled(run, consensus.membership, rules, moments, consensus=True)
        return replace(best, prices=prices), sampled

    def _of_segments(self, found: Segmentation) -> tuple[Solution, Sampled]:
        """The chains take a fixed rule as given, so only refits can show how its borders vary."""
        problem, start, best = self.problem, found.solution, found.solution
        count, wanted = start.n_clusters, self.settings.estimate == "consensus"
        voters, refits = self._refits(found)
        membership = None
        if wanted and problem.has_cuts:
            best, membership = self._agreed(refits, start)
        run = self._run([best] * self.settings.sampling.n_chains)
        if wanted and not problem.has_cuts:
            best, membership = self._agreed(flatten(run.draws.labels), start)

        matches = np.array([match(overlap(z, best.labels, count, count)) for z in refits])
        if membership is None and problem.has_cuts:
            membership = vote(refits, matches, count)
        labelings = np.take_along_axis(matches, refits, axis=1)
        sampled = Sampled(run, membership, labelings, start.moments, consensus=wanted)
        if not (wanted and problem.has_cuts):
            return best, sampled
        matched = (replace(one, partners=row) for one, row in zip(voters, matches, strict=True))
        return best, replace(sampled, voters=tuple(matched))

    def _agreed(self, labelings: Ints, start: Solution) -> tuple[Solution, Floats]:
        """The consensus with every segment of `start`, and its membership."""
        consensus = self._consensus(labelings, start, start.n_clusters)
        return evaluate(self.problem, consensus.labels, start.prices), consensus.membership

    def _consensus(self, labelings: Ints, start: Solution, fewest: int) -> Consensus:
        problem = self.problem
        scores = problem.likelihood.scores(*problem.parameters(start.moments))
        leanings = log_softmax(scores, axis=0)
        return find_consensus(problem.quota, labelings, start.labels, leanings, fewest)

    def _refits(self, found: Segmentation) -> tuple[list[Voter], Ints]:
        """Other samples' rules and their fair labels (any, N).

        They vote on the borders, so they keep the columns, the natural clusters and the number.
        """
        settings, problem, start = self.settings, self.problem, found.solution
        count, diagonal = start.n_clusters, problem.mixture.prior.gaussian.diagonal
        if count == 1:
            return [], start.labels[None]
        preprocessor, shares = found.preprocessor, start.sizes / start.sizes.sum()
        all_labels, all_natural = start.labels, found.clusters.labels

        def refit(rng: np.random.Generator, sample: Resample) -> Predictor:
            rows = rows_to_segment(settings, preprocessor, sample.data, sample.weight)
            labels, natural = all_labels[sample.rows], all_natural[sample.rows]
            if settings.previous is not None:
                # The fit's cuts follow earlier ones, so the refits' follow the fit's.
                is_away = natural != match(overlap(labels, natural, count, count))[labels]
                cuts = Earlier(labels, 1.0 * is_away, shares, None)
                rows = replace(rows, earlier=lambda _: cuts)
            kept, wanted = Survey.given(rows, diagonal, natural), Wanted.exactly(count)
            again = segment(rng, rows, sample.quota, wanted, BRIEF, kept, by_rule=True)
            return rule_of(rng, again.problem, again.solution, preprocessor)

        rules = refit_resamples(
            self.rng,
            refit,
            self.data,
            count,
            resample_size(self.data, count),
            problem.quota.bound,
            N_REFITS,
            settings.n_jobs,
            self.progress,
        )
        placed = map_tasks(partial(_place_fairly, problem), rules, n_jobs=settings.n_jobs)
        return [voter for voter, _ in placed], np.array([labels for _, labels in placed])

    def _run(self, starts: list[Solution]) -> Run:
        options = fitted_to(self.settings.sampling, self.problem, starts[0].n_clusters)
        pairs = zip(self.rng.spawn(len(starts)), starts, strict=True)
        chains = [start_chain(rng, self.problem, start) for rng, start in pairs]
        run = run_chains(chains, options, self.progress)
        self.progress.stage("Summarising")
        return run

    def _allowed(self, found: Solution) -> range:
        """The numbers of clusters that the estimate may have."""
        fewest = max(
            min(self.settings.min_clusters, found.n_clusters), self.problem.fewest_clusters
        )
        return range(fewest, self.problem.most_clusters + 1)

    def _among_draws(self, modes: list[Solution], run: Run) -> Solution:
        """The most typical draw if that was asked for, and otherwise the best clustering found."""
        settings, problem = self.settings, self.problem
        allowed = self._allowed(best_of(modes))
        if settings.estimate == "dahl":
            labels = flatten(run.draws.labels)
            suit = np.isin(flatten(run.draws.tables).any(axis=1).sum(axis=1), allowed)
            if suit.any():
                return dahl_estimate(problem, labels if suit.all() else labels[suit])
        solutions = modes + climb_from_draws(problem, run.draws, settings.n_jobs)
        return best_of([solution for solution in solutions if solution.n_clusters in allowed])


def _place_fairly(problem: Problem, rule: Predictor) -> tuple[Voter, Ints]:
    """A refit's rule with prices that are fair on the problem's rows, and its labels of them."""
    assert rule.segments is not None
    assert rule.spacing is not None
    quota, partners = problem.quota, np.arange(rule.n_clusters)
    voter = Voter(
        rule.components, rule.log_weights, rule.spacing, rule.segments, rule.prices, partners
    )
    scores = voter.scores(problem.mixture)
    labels = quota.briefly().assign(scores)
    prices = row_prices(quota, scores, labels, rule.prices[: len(quota.totals)])
    return replace(voter, prices=prices), labels
