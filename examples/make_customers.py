"""Write customers.csv, a synthetic table of 600 customers in three segments."""

from pathlib import Path

import numpy as np
import pandas as pd

rng = np.random.default_rng(1)
# The segments lean a little towards one sex or the other, so the bound has work to do.
counts = {"female": [124, 86, 60], "male": [142, 116, 72]}
people = [(sex, k) for sex, row in counts.items() for k, n in enumerate(row) for _ in range(n)]
sex, segment = map(np.array, zip(*(people[i] for i in rng.permutation(600)), strict=True))
centres = np.array([[29, 34_000, 14], [46, 63_000, 7], [64, 41_000, 17]])
age, income, visits = (centres[segment] + rng.normal(size=(600, 3)) * [4.5, 8_000, 3.0]).T
table = {
    "customer_id": [f"{number:05d}" for number in range(1, 601)],
    "sex": sex,
    "region": rng.choice(["north", "south", "west"], size=600),
    "age": age.round().astype(int),
    "income": (income + 3_000 * (sex == "male")).round(-1).astype(int),
    "visits_per_month": visits.clip(0).round(1),
}
pd.DataFrame(table).to_csv(Path(__file__).with_name("customers.csv"), index=False)
