"""Write subscribers.csv, a synthetic table with mixed and skewed columns."""

from pathlib import Path

import numpy as np
import pandas as pd

N_ROWS = 1200
rng = np.random.default_rng(2)
sex = rng.choice(["female", "male"], N_ROWS)
# Four kinds of subscriber, who lean towards one sex or the other, so the bound has work to do.
shares = {"female": [0.36, 0.26, 0.19, 0.19], "male": [0.33, 0.24, 0.27, 0.16]}
kind = np.array([rng.choice(4, p=shares[own]) for own in sex])


def by_kind(*values):
    return np.array(values)[kind]


def choose(options, *chances):
    return [rng.choice(options, p=own) for own in by_kind(*chances)]


extras = rng.lognormal(by_kind(1.8, 2.2, 4.0, 1.8), 0.5)
mood = (by_kind(2.2, 2.9, 2.6, 0.8) + rng.normal(0, 0.8, N_ROWS)).round().clip(0, 4).astype(int)
moods = np.array(["very dissatisfied", "dissatisfied", "neutral", "satisfied", "very satisfied"])
table = {
    "subscriber_id": [f"S{number:05d}" for number in range(1, N_ROWS + 1)],
    "sex": sex,
    "age": rng.normal(by_kind(27, 63, 42, 44), by_kind(5, 8, 8, 10)).clip(18).round().astype(int),
    "tenure_months": rng.lognormal(by_kind(2.5, 4.5, 3.6, 2.0), 0.45).round().astype(int),
    "monthly_spend": rng.lognormal(by_kind(3.0, 3.3, 4.6, 3.9) + 0.1 * (sex == "male"), 0.3).round(
        2
    ),
    "extras_spend": np.where(rng.random(N_ROWS) < by_kind(0.4, 0.1, 0.9, 0.2), extras.round(2), 0),
    "support_calls": rng.poisson(by_kind(0.6, 1.0, 1.0, 6.0)),
    "plan": choose(
        ["prepaid", "standard", "family"],
        [0.8, 0.17, 0.03],
        [0.1, 0.8, 0.1],
        [0.02, 0.18, 0.8],
        [0.15, 0.6, 0.25],
    ),
    "satisfaction": np.where(rng.random(N_ROWS) < 0.08, "", moods[mood]),
    "churned": np.where(rng.random(N_ROWS) < by_kind(0.22, 0.04, 0.08, 0.48), "yes", "no"),
}
pd.DataFrame(table).to_csv(Path(__file__).with_name("subscribers.csv"), index=False)
