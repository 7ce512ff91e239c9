import ast
import doctest
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hfdp import _numerics, metrics, prior
from hfdp.assignment import _rectangle, _transport
from hfdp.estimators import hfdp, kmeans, stability


def run_python(code, cwd=None, **environment):
    command, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.check_output(command, text=True, cwd=cwd, env=environment).strip()


@pytest.mark.parametrize(
    "module", [metrics, prior, _transport, _rectangle, hfdp, kmeans, stability]
)
def test_the_examples_in_docstrings(module):
    result = doctest.testmod(module)
    assert result.attempted
    assert not result.failed


def test_kernels_run_where_no_cache_can_be_written():
    code = """
import os, tempfile
def refuse(*args, **options):
    raise OSError(30, "Read-only file system")
tempfile.TemporaryFile = os.makedirs = refuse
from hfdp import HFDP, metrics
from hfdp.fairness.measures import column_ratio
print(metrics.balance([0, 0, 0], sensitive_features=[1, 2, 2]), column_ratio.stats.cache_path)
"""
    assert run_python(code) == "0.5 None"


def test_a_cached_kernel_follows_an_edit_to_one_that_it_calls(tmp_path):
    head = "from hfdp._compile import kernel\n"
    (tmp_path / "outer.py").write_text(f"{head}from inner import f\n@kernel\ndef g(): return f()")
    for value in ("1", "22"):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef f(): return {value}")
        assert run_python("import outer; print(outer.g())", tmp_path) == value


def test_a_cached_kernel_follows_an_edit_to_a_family_or_to_another_modules_kernel(tmp_path):
    package = shutil.copytree(
        Path(_numerics.__file__).parent,
        tmp_path / "hfdp",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    code = """
import numpy as np
from hfdp.fairness.bounds import make_bound
from hfdp.model.components import label_moments
from hfdp.model.moments import ComponentPrior, Gaussian, Nominal
none = Gaussian(np.zeros((1, 0)), 1.0, 1.0, np.zeros(0), np.zeros(0), True)
prior = ComponentPrior.of(none, Nominal.with_levels([1]))
moments = label_moments(prior, np.zeros((1, 1)), np.array([0, 1]), np.zeros(1, np.int64), 1)
print(moments[0, 0, -1], make_bound().holds(np.array([[1, 3], [3, 1]])))
"""
    assert run_python(code, tmp_path) == "1.0 False"
    edits = {
        "model/families/nominal.py": ("] += 1.0", "] += 25.0"),
        "fairness/conditions/ratio.py": (">= rule.ratio:", ">= 0:"),
    }
    for name, (old, new) in edits.items():
        (package / name).write_text((package / name).read_text("utf-8").replace(old, new), "utf-8")
    assert run_python(code, tmp_path) == "25.0 True"


def test_a_cache_that_names_a_class_which_has_moved_is_started_anew(tmp_path):
    kernel = "from hfdp._compile import kernel\n@kernel\ndef f(point): return point.x"
    (tmp_path / "own.py").write_text(kernel)
    home = tmp_path / "before.py"
    home.write_text("from collections import namedtuple\nPoint = namedtuple('Point', 'x')")
    code = "from own import f; from {} import Point; print(f(Point(7)), len(f.stats.cache_hits))"
    assert run_python(code.format("before"), tmp_path) == "7 0"
    home.rename(tmp_path / "after.py")
    assert [run_python(code.format("after"), tmp_path) for _ in range(2)] == ["7 0", "7 1"]


def test_the_command_and_the_report_use_no_private_attribute():
    package = Path(_numerics.__file__).parent
    for path in (*package.glob("cli/**/*.py"), *package.glob("report/*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute):
                assert not re.match("_[a-z]", node.attr), f"{path.name}:{node.lineno}"


def test_help_loads_nothing_heavy():
    code = "import sys, hfdp.cli; print({'numpy', 'numba', 'pandas', 'sklearn'} & set(sys.modules))"
    assert run_python(code) == "set()"


def test_the_vectorised_exponential_is_numpys():
    values = -np.geomspace(1e-9, 599, 5000)
    expected = np.exp(values)
    _numerics.exp_in_place(values)
    np.testing.assert_allclose(values, expected, rtol=1e-12)


def test_a_seed_gives_the_same_draws_whether_kernels_are_new_or_cached(tmp_path):
    code = """
import hashlib, numpy as np, hfdp
X = np.random.default_rng(0).normal(size=(300, 5)) + 4 * (np.arange(300) % 3 == 0)[:, None]
model = hfdp.HFDP(n_chains=1, n_warmup=10, n_draws=30, random_state=0)
draws = model.fit(X, sensitive_features=X[:, 0].argsort().argsort() % 7 < 3).posterior_
print(hashlib.sha256(draws.labels.tobytes() + draws.log_posterior.tobytes()).hexdigest())
"""
    first, second = (run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first == second
