"""Synthetic kinds of table. Each function gives the features and the true segments.

The model's constants were chosen with `TUNED` in view, and without `HELD_OUT`.
"""

import numpy as np
import pandas as pd


def _segments(rng, n_rows, *weights):
    return rng.choice(len(weights), n_rows, p=np.array(weights) / sum(weights))


def counts(rng):
    """Purchases in eight departments, by three kinds of shopper."""
    truth = _segments(rng, 1500, 3, 2, 1)
    rates = np.array([[6, 6, 1, 1, 1, 2, 2, 0.3], [1, 1, 6, 6, 1, 2, 2, 0.3], [1] * 4 + [7] * 4])
    return rng.poisson(rates[truth] * rng.lognormal(0, 0.2, (1500, 1))), truth


def ratings(rng):
    """Twelve answers from 1 to 7, with a habit of answering high or low."""
    truth = _segments(rng, 800, 1, 1, 1, 1)
    profiles = 4 + 1.4 * rng.choice([-1, 0, 1], (4, 12))
    answers = profiles[truth] + rng.normal(0, 0.4, (800, 1)) + rng.normal(size=(800, 12))
    return np.clip(answers.round(), 1, 7), truth


def many_columns(rng):
    """Sixty columns, of which forty are noise."""
    truth = _segments(rng, 600, 1, 1, 1)
    means = np.hstack([rng.normal(0, 0.9, (3, 20)), np.zeros((3, 40))])
    return means[truth] + rng.normal(size=(600, 60)), truth


def rare_segment(rng):
    """Two large segments, and a distant one with 2% of the rows."""
    truth = _segments(rng, 3000, 49, 49, 2)
    means = np.array([[0, 0, 0], [5, 3, 0], [2, 2, 12]])
    return means[truth] + rng.normal(size=(3000, 3)), truth


def one_skewed_crowd(rng):
    """Correlated amounts with long tails, and no segments."""
    logs = 0.6 * rng.normal(size=(3000, 1)) + 0.8 * rng.normal(size=(3000, 4))
    return np.exp(3 + logs).round(2), np.zeros(3000, dtype=int)


def unequal_spreads(rng):
    """A tight segment, a middling one and a wide one."""
    truth = _segments(rng, 1200, 1, 1, 1)
    means, spreads = np.array([[0, 0], [5, 0], [2, 9]]), np.array([0.4, 1, 2])
    return means[truth] + spreads[truth, None] * rng.normal(size=(1200, 2)), truth


def gaps(rng):
    """Four segments in six columns, with a fifth of the values missing."""
    truth = _segments(rng, 1000, 4, 3, 2, 1)
    X = rng.normal(0, 2.5, (4, 6))[truth] + rng.normal(size=(1000, 6))
    return np.where(rng.random(X.shape) < 0.2, np.nan, X), truth


def ticked_boxes(rng):
    """Twenty answers of yes or no, in four classes."""
    truth = _segments(rng, 1000, 3, 3, 2, 2)
    return (rng.random((1000, 20)) < rng.choice([0.12, 0.88], (4, 20))[truth]).astype(int), truth


def spending(rng):
    """Skewed amounts that are often zero, and a category, in three segments."""
    truth = _segments(rng, 2000, 5, 3, 2)
    logs = np.array([[3, 3, 3, 3], [5.5, 5, 3, 2], [3, 5, 5.5, 5]])[truth]
    amounts = rng.lognormal(logs, 0.6).round(2) * (rng.random((2000, 4)) > [0, 0, 0.2, 0.4])
    plan = np.where(rng.random(2000) < 0.5, truth, rng.integers(3, size=2000))
    table = pd.DataFrame(amounts, columns=list("abcd"))
    return table.assign(plan=np.array(["basic", "plus", "top"])[plan]), truth


def seven_segments(rng):
    truth = _segments(rng, 2100, *[1] * 7)
    return rng.normal(0, 2.5, (7, 8))[truth] + rng.normal(size=(2100, 8)), truth


def heavy_tails(rng):
    """Three segments of Student's t with 4 degrees of freedom."""
    truth = _segments(rng, 2000, 1, 1, 1)
    noise = rng.normal(size=(2000, 3)) / np.sqrt(rng.chisquare(4, (2000, 1)) / 4)
    return 6 * np.eye(3)[truth] + noise, truth


def one_crowd_of_answers(rng):
    """Eight answers from 1 to 5 that follow two traits, and no segments."""
    traits = np.repeat(rng.normal(size=(2000, 2)), 4, axis=1)
    answers = 3.4 + 0.8 * traits + 0.8 * rng.normal(size=(2000, 8))
    return np.clip(answers.round(), 1, 5), np.zeros(2000, dtype=int)


TUNED = (counts, ratings, many_columns, rare_segment, one_skewed_crowd, unequal_spreads)
HELD_OUT = (gaps, ticked_boxes, spending, seven_segments, heavy_tails, one_crowd_of_answers)
