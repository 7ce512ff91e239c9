"""Synthetic kinds of table: with segments, which the functions give too, and of one crowd."""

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


def _correlated(rng, n_columns, loading=0.7, n_rows=1500):
    """Standard normal columns that share one trait."""
    noise = np.sqrt(1 - loading**2) * rng.normal(size=(n_rows, n_columns))
    return loading * rng.normal(size=(n_rows, 1)) + noise


def ticks_of_one_trait(rng):
    return _correlated(rng, 15, 0.75) > rng.normal(0, 0.6, 15)


def answers_of_two_traits(rng):
    traits = np.repeat(rng.normal(size=(2000, 2)), 4, axis=1)
    return np.clip((3.4 + 0.8 * traits + 0.8 * rng.normal(size=(2000, 8))).round(), 1, 5)


def answers_at_the_ceiling(rng):
    return np.clip((4.3 + 1.3 * _correlated(rng, 10, 0.8)).round(), 1, 5)


def skewed_amounts(rng):
    return np.exp(3 + _correlated(rng, 4, 0.6, n_rows=3000)).round(2)


def spending_with_zeros(rng):
    wishes = _correlated(rng, 6)
    return np.where(wishes > rng.uniform(-0.5, 0.7, 6), np.exp(3 + wishes).round(2), 0)


def rare_counts(rng):
    return rng.poisson(np.exp(_correlated(rng, 8, 0.8) - 0.3))


def numbers_and_their_bands(rng):
    table = pd.DataFrame((45 + 12 * _correlated(rng, 4, 0.4)).round(), columns=list("abcd"))
    bands = np.array(["young", "middle", "old"])[np.digitize(table.a, [35, 55])]
    return table.assign(band=bands, high=table.b > 50)


def parts_with_total_and_ratio(rng):
    parts = np.exp(4 + 0.6 * _correlated(rng, 4, 0.5)).round(2)
    return np.column_stack([parts, parts[:, :3].sum(axis=1), (parts[:, 0] / parts[:, 3]).round(3)])


def categories_of_one_trait(rng):
    hidden = _correlated(rng, 7)
    words = np.array(["w", "k", "t", "b"])[np.digitize(hidden[:, :5], [-0.8, 0, 0.9])]
    return pd.DataFrame(words).add_prefix("q").assign(x=hidden[:, 5], y=np.exp(hidden[:, 6]))


def even_shares(rng):
    return rng.random((1500, 3))


def heavy_tailed_crowd(rng):
    return _correlated(rng, 5, 0.5) / np.sqrt(rng.chisquare(4, (1500, 1)) / 4)


def small_mixed_table(rng):
    hidden = _correlated(rng, 6, 0.6, n_rows=150)
    return np.column_stack([hidden[:, :2], np.exp(hidden[:, 2:4]), hidden[:, 4:] > 0])


CROWDS = (
    ticks_of_one_trait,
    answers_of_two_traits,
    answers_at_the_ceiling,
    skewed_amounts,
    spending_with_zeros,
    rare_counts,
    numbers_and_their_bands,
    parts_with_total_and_ratio,
    categories_of_one_trait,
    even_shares,
    heavy_tailed_crowd,
    small_mixed_table,
)
"""Tables of one crowd. These functions give only the features."""

SEGMENTED = (
    counts,
    ratings,
    many_columns,
    rare_segment,
    unequal_spreads,
    gaps,
    ticked_boxes,
    spending,
    seven_segments,
    heavy_tails,
)
