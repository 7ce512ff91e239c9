import os

import pytest
from hypothesis import HealthCheck, settings

# The tests already run on every core, where the libraries' own threads only get in the way.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture
def few_refits(monkeypatch):
    """Four refits in place of twenty, for tests that make many fits and judge something else."""
    for module in ("hfdp.pipeline.estimate", "hfdp.cli.fit.refitting"):
        monkeypatch.setattr(f"{module}.N_REFITS", 4)
