"""Rank-normalised split R-hat, and the bulk effective sample size.

They are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC" (2021). The tests hold them to
ArviZ's, which take a second to import. A trace has the shape (chains, draws).
"""

import math

import numpy as np
from scipy.special import ndtri

from hfdp._types import Floats


def r_hat(trace: Floats) -> float:
    """The worse of the figures for the middle and for the tails. It may be infinite."""
    split = halves(trace)
    middle = _spread_ratio(_normal_scores(split))
    tails = _spread_ratio(_normal_scores(abs(split - np.median(split))))
    return middle if math.isnan(tails) else max(middle, tails)


def effective_draws(trace: Floats) -> float:
    """How many independent draws would tell as much about the middle of the distribution."""
    scores = _normal_scores(halves(trace))
    if np.ptp(scores) == 0:
        return float(scores.size)
    correlations = _autocorrelations(scores)
    # Geyer's rule: add pairs of lags while their sums are positive, and let no sum rise.
    n_pairs = (len(correlations) - 1) // 2
    pairs = correlations[: 2 * n_pairs].reshape(-1, 2).sum(axis=1)
    stop = int(np.append(pairs[:-1] <= 0, True).argmax())
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + max(correlations[2 * stop], 0.0)
    return float(scores.size / max(time, 1 / math.log10(scores.size)))


def halves(trace: Floats) -> Floats:
    """Each chain as two, so that a drift shows as disagreement."""
    length = trace.shape[1] // 2
    return np.concatenate([trace[:, :length], trace[:, -length:]])


def _normal_scores(trace: Floats) -> Floats:
    """The normal quantiles of the draws' ranks among all chains. Ties share their mean rank."""
    _, places, ties = np.unique(trace.ravel(), return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (trace.size + 1 / 4))[places].reshape(trace.shape)


def _variances(trace: Floats) -> tuple[np.float64, np.float64]:
    """The variance within a chain, and the estimate of the whole distribution's."""
    within = trace.var(axis=1, ddof=1).mean()
    return within, trace.var(axis=1).mean() + trace.mean(axis=1).var(ddof=1)


def _spread_ratio(trace: Floats) -> float:
    within, overall = _variances(trace)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(overall / within))


def _autocorrelations(trace: Floats) -> Floats:
    """At each lag. Chains that disagree count as correlated."""
    length = trace.shape[1]
    spectra = np.fft.rfft(trace - trace.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft((abs(spectra) ** 2).mean(axis=0))[:length] / length
    within, overall = _variances(trace)
    return np.append(1.0, 1 - (within - covariances[1:]) / overall)
