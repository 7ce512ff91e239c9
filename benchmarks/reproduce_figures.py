"""The plots and the smaller checks of `reproduce.py`."""

import numpy as np
from cases import simulation
from docs_tables import markdown
from matplotlib.colors import LogNorm
from scipy import stats
from scipy.special import rel_entr

from hfdp import HFDP, metrics, prior
from hfdp.assignment.quota import Quota
from hfdp.fairness.bounds import make_bound
from hfdp.report.drawing import COLOURS, new_figure
from hfdp.report.plots import plot_prior


def comparison(results):
    """Each method's fair-score above the rival's, seed by seed."""
    figure, methods = new_figure(11, 5), ["default", "matched", "paper-gibbs", "paper-em"]
    axes = figure.subplots(2, 5, sharey=True).ravel()
    for ax, (name, own) in zip(axes, results.groupby("experiment", sort=False), strict=False):
        scores = own.pivot(index="seed", columns="method", values="fair-score")
        for at, method in enumerate(methods):
            gains = scores[method] - scores["rival"]
            ax.plot(gains, at + np.linspace(-0.25, 0.25, len(gains)), ".", color=COLOURS[at])
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set(title=name, yticks=range(4), yticklabels=methods, ylim=(3.6, -0.6))
    figure.supxlabel("fair-score minus the rival's")
    return figure


def calibration():
    """The paper's Figure 1: two groups of 500 and K = 2, as b varies and as g varies."""
    figure = new_figure(9, 6)
    settings = [(10, b) for b in (1, 0.1, 0.01, 0.001)], [(g, 0.1) for g in (2, 10, 100, 1000)]
    for row, pairs in zip(figure.subplots(2, 2), settings, strict=True):
        for g, b in pairs:
            drawn = prior.prior_fairness([500, 500], g=g, b=b, random_state=0)
            plot_prior(drawn, "kl", row[0])
            plot_prior(drawn, "balance", row[1])
    return figure


def lifted_beta():
    """The paper's Figure 2: symmetrised KL between the lifted Beta and the Beta-Binomial."""
    figure, shapes = new_figure(11, 3), np.arange(1, 21)
    first, second = (grid[..., None] for grid in np.meshgrid(shapes, shapes))
    for ax, n in zip(figure.subplots(1, 4, sharey=True), (25, 100, 400, 1600), strict=True):
        edges, law = (np.arange(n + 2) - 0.5) / n, stats.beta(first, second)
        below = law.cdf(edges)
        # Each tail is taken from its own side, where the differences keep their digits.
        lifted = np.where(below[..., 1:] < 0.5, np.diff(below), -np.diff(law.sf(edges)))
        plain = stats.betabinom.pmf(np.arange(n + 1), n, first, second)
        gap = (rel_entr(lifted, plain) + rel_entr(plain, lifted)).sum(axis=2)
        image = ax.pcolormesh(shapes, shapes, gap, norm=LogNorm(1e-5, 1), cmap="cividis")
        ax.set(title=f"N = {n}, at most {gap.max():.1g}", xlabel="γ₁")
    figure.axes[0].set_ylabel("γ₂")
    figure.colorbar(image, label="symmetrised KL")
    return figure


def flipping(n_seeds):
    """The supplement's check: the fair-score should fall as labels are flipped at random."""
    rows = []
    for n_clusters in (2, 3):
        scores = []
        for seed in range(n_seeds):
            (X, groups, labels), rng = (
                simulation("A.1", seed, rows=100),
                np.random.default_rng(seed),
            )
            if n_clusters == 3:
                labels = labels + labels * (X.sum(axis=1) > 20 - 4 * groups)
            flipped, turn = (
                (labels + rng.integers(1, n_clusters, 200)) % n_clusters,
                rng.permutation(200),
            )
            changed = (np.where(turn < count, flipped, labels) for count in (0, 10, 20))
            scores.append([metrics.fair_score(X, z, sensitive_features=groups) for z in changed])
        falls = (np.diff(scores) < 0).all(axis=1).sum()
        rows.append(
            [n_clusters, *np.median(scores, axis=0).round().astype(int), f"{falls} of {n_seeds}"]
        )
    return markdown(["K", "none flipped", "5%", "10%", "falls at each step"], rows)


def projection(n_seeds):
    """Theorem 1: the largest gap between a cell of the fitted table and of the KL projection."""

    def from_weights(rng, joint, n_rows):
        seen = rng.multinomial(n_rows, joint.ravel()).reshape(2, 2)
        quota = Quota.of(seen.sum(axis=1), make_bound(epsilon=0.03))
        scores = np.log(seen).T.repeat(quota.sizes, axis=1)
        return quota.whole_table(quota.cool(scores, quota.no_prices(2), (1.0,) * 3), must=True)

    def from_features(rng, joint, n_rows):
        groups, truth = np.divmod(rng.choice(4, n_rows, p=joint.ravel()), 2)
        model = HFDP(
            2,
            adaptive=False,
            epsilon=0.03,
            method="em",
            components="shared",
            n_chains=1,
            random_state=0,
        )
        labels = model.fit_predict(rng.normal(5 * truth)[:, None], sensitive_features=groups)
        table = np.bincount(2 * groups + labels).reshape(2, 2)
        return table[:, model.cluster_centers_[:, 0].argsort()]

    even, uneven = np.array([[0.35, 0.15], [0.15, 0.35]]), np.array([[0.32, 0.08], [0.18, 0.42]])
    cases = {
        "weights only, symmetric table": (from_weights, even),
        "weights only, lopsided table": (from_weights, uneven),
        "a full fit with features": (from_features, even),
    }
    sizes, rows = (400, 4000, 40_000), []
    for name, (fit, joint) in cases.items():
        goal = metrics.kl_projection(joint, 0.03)
        gaps = [
            [abs(fit(np.random.default_rng(s), joint, n) / n - goal).max() for s in range(n_seeds)]
            for n in sizes
        ]
        rows.append([name, *(f"{gap:.4f}" for gap in np.mean(gaps, axis=1))])
    return markdown(["setting", *(f"N = {n:,}" for n in sizes)], rows)
