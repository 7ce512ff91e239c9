import ast
import doctest
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hfdp import _numerics, metrics, prior
from hfdp.assignment import _rectangle, _transport
from hfdp.estimators import hfdp, kmeans, monitor, review, stability


@pytest.mark.parametrize(
    "module", [metrics, prior, _transport, _rectangle, hfdp, kmeans, stability, review, monitor]
)
def test_the_examples_in_docstrings(module):
    result = doctest.testmod(module)
    assert result.attempted
    assert not result.failed


def test_the_command_and_the_report_use_no_private_attribute():
    package = Path(_numerics.__file__).parent
    for path in (*package.glob("cli/**/*.py"), *package.glob("report/*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Attribute):
                assert not re.match("_[a-z]", node.attr), f"{path.name}:{node.lineno}"


def test_help_loads_nothing_heavy():
    code = "import sys, hfdp.cli; print({'numpy', 'numba', 'pandas', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_vectorised_exponential_is_numpys():
    values = -np.geomspace(1e-9, 599, 5000)
    expected = np.exp(values)
    _numerics.exp_in_place(values)
    np.testing.assert_allclose(values, expected, rtol=1e-12)


def test_the_vectorised_logarithm_is_numpys():
    values = np.append(np.geomspace(1e-300, 1e300, 5001), np.linspace(0.5, 2, 5001))
    expected = np.log(values)
    _numerics.log_in_place(values)
    np.testing.assert_allclose(values, expected, rtol=1e-15, atol=1e-13)


def test_no_kernel_takes_a_whole_power():
    """`hfdp._numerics.squared` says why."""
    n_kernels = 0
    for path in Path(_numerics.__file__).parent.rglob("*.py"):
        for function in ast.walk(ast.parse(path.read_text("utf-8"))):
            decorators = map(ast.unparse, getattr(function, "decorator_list", []))
            if any(re.fullmatch(r"\w*(kernel|helper|leaf)", name) for name in decorators):
                n_kernels += 1
                powers = [
                    node.right if isinstance(node, ast.BinOp) else node.value
                    for node in ast.walk(function)
                    if isinstance(getattr(node, "op", None), ast.Pow)
                ]
                assert not any(ast.unparse(power).isdigit() for power in powers), function.name
    assert n_kernels > 150
