import gc
import importlib
import os
import pkgutil

import pytest
from hypothesis import HealthCheck, settings

# The tests already run on every core, where the libraries' own threads only get in the way.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# So do ours. A test of several jobs asks for them by number.
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")

# Compiling makes millions of lasting objects, which the collector would keep rescanning.
gc.set_threshold(200_000, 50, 1000)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--servers", action="store_true", help="run SQL in PostgreSQL and MariaDB")


def pytest_collection_modifyitems(items):
    """Start with the tests that compile kernels of their own, so that none is left for last."""
    items.sort(key=lambda item: not item.get_closest_marker("first"))


def pytest_collection_finish():
    """Hypothesis draws constants from the modules that are loaded. With all of them loaded, its
    examples do not depend on which tests ran before."""
    for module in pkgutil.walk_packages(importlib.import_module("hfdp").__path__, "hfdp."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)


@pytest.fixture
def few_refits(monkeypatch):
    """Four refits in place of twenty, for tests that make many fits and judge something else."""
    for module in ("blind_fit", "estimate", "splitter", "stability"):
        monkeypatch.setattr(f"hfdp.pipeline.{module}.N_REFITS", 4)
    monkeypatch.setattr("hfdp.explain.explanation.N_BRIEF_REFITS", 1)
