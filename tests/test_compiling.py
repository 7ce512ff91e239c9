"""What we change in Numba's way of compiling. Each change hides its failure, so is checked here."""

import numba
import numpy as np
import pytest

from hfdp._compile import helper, kernel, links
from hfdp.model import weights

from reference import run_python


@helper
def three_kinds_of_draw(rng):
    return rng.random(), rng.standard_normal(), rng.integers(0, 10, dtype=np.int32)


@kernel
def draw(rng):
    return three_kinds_of_draw(rng)


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_a_kernel_draws_what_numpy_would_and_moves_the_generator_on(kind):
    ours, numpys = np.random.Generator(kind(1)), np.random.Generator(kind(1))
    for _ in range(5):
        assert draw(ours) == three_kinds_of_draw.py_func(numpys)
        assert ours.random() == numpys.random()


def test_only_our_kernels_read_a_generators_capsule():
    def one_draw(rng):
        return rng.random()

    ours, theirs = kernel(one_draw), numba.njit(one_draw)
    ours._cache = theirs._cache
    for compiled in (ours, theirs):
        assert compiled(np.random.default_rng(0)) == np.random.default_rng(0).random()
        (code,) = compiled.inspect_llvm().values()
        assert ("PyCapsule_GetPointer" in code) == (compiled is ours)


def test_a_helper_gets_no_machine_code_of_its_own():
    doubled = helper(lambda x: 2 * x)
    assert numba.njit(lambda x: doubled(x))(4) == 8
    (result,) = doubled.overloads.values()
    engine = result.target_context.codegen()._engine
    assert not engine.is_symbol_defined(result.fndesc.llvm_func_name)


def test_a_kernel_calls_the_machine_code_of_another():
    weights.likeliest_log_weights(weights.WeightPrior(0.5, 1.0, 2), np.ones((2, 2)))
    result = next(iter(weights.likeliest_log_weights.overloads.values()))
    assert [own.kernel for own in links.links_from(result.library)] == [weights.log_partition_prior]


def test_a_cached_kernel_is_joined_to_a_callee_that_was_compiled_again(tmp_path):
    code = """
import numpy as np
from hfdp.fairness.bounds import make_bound
from hfdp.fairness.rule import column_loads, each_holds
rule = make_bound().rule(np.array([4, 4]))
print(each_holds(rule, np.array([[[1, 3], [3, 1]], [[2, 2], [2, 2]]])).tolist())
print([bool(own.stats.cache_hits) for own in (each_holds, column_loads)])
"""

    def cached():
        answer, hits = run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).splitlines()
        assert answer == "[False, True]"
        return hits

    assert cached() == "[False, False]"
    for path in tmp_path.glob("*/column_loads-*"):
        path.unlink()
    assert [cached(), cached()] == ["[True, False]", "[True, True]"]
