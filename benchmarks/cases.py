"""The tables that the benchmarks share: the paper's simulations and the public data sets."""

import re
import time
from pathlib import Path

import numpy as np
import pandas as pd

SCALE = np.array([[3.0, 0.9], [0.9, 3.0]])


def timed(function, *args, **options):
    began = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - began, result


def peak_bytes():
    """Linux's own count is used because getrusage would include the parent process's peak."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def simulation(name, seed, rows=200, weight=0.5):
    """Simulation A.1, A.2, A.3 or B of the paper: features, groups and true clusters."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(4 if name == "B" else 2), rows)
    truth = (rng.random(len(groups)) > weight).astype(int)
    noise = rng.multivariate_normal([0, 0], SCALE, len(groups))
    if name == "A.2":
        noise /= np.sqrt(rng.chisquare(4, (len(groups), 1)) / 4)
    if name == "A.3":
        kept = rng.normal(size=len(groups)) < noise.sum(axis=1) / np.sqrt(3)
        noise *= np.where(kept, 1, -1)[:, None]
    return (4 - 2 * groups + 6 * truth)[:, None] + noise, groups, truth


def true_means(groups, truth):
    """The mean of the simulation's own components over each true cluster's rows."""
    return np.array([(4 - 2 * groups + 6 * k)[truth == k].mean() * np.ones(2) for k in range(2)])


def blobs(n_rows, seed=0):
    """Ten synthetic Gaussians, whose weights rise in one group and fall in the other."""
    centres, rng = np.random.default_rng(0).normal(0, 3, (10, 10)), np.random.default_rng([1, seed])
    groups, rising = (rng.random(n_rows) < 0.35).astype(np.int8), np.linspace(1, 3, 10) / 20
    X = rng.standard_normal((n_rows, 10))
    for first in range(0, n_rows, 100_000):
        part = slice(first, first + 100_000)
        truth = rng.choice(10, len(X[part]), p=rising)
        X[part] += centres[np.where(groups[part], 9 - truth, truth)]
    return X, groups


def public(name, folder):
    """The features and groups that the paper uses, for every row."""
    if name == "bank":
        table = pd.read_csv(folder / "bank-full.csv", sep=";")
        return table[["age", "balance", "duration"]].to_numpy(float), table.marital.to_numpy(str)
    if name == "credit":
        table = pd.read_csv(folder / "credit.csv", header=1)
        groups = table.MARRIAGE.map({1: "married", 2: "single"}).fillna("other")
        return table[["AGE", "LIMIT_BAL"]].to_numpy(float), groups.to_numpy(str)
    if name == "adult":
        table = pd.read_csv(folder / "adult.data", header=None, skipinitialspace=True)
        return table[[0, 2, 4, 10, 12]].to_numpy(float), table[9].to_numpy(str)
    table = pd.read_csv(folder / "diabetes.csv.gz", usecols=["gender", "age", "time_in_hospital"])
    table = table[table.gender != "Unknown/Invalid"]
    age = table.age.str.extract(r"(\d+)")[0].astype(float) + 5
    return np.column_stack([age, table.time_in_hospital]), table.gender.to_numpy(str)
