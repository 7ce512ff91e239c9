"""What the private path changes in Numba's way of compiling, and its own cache."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import numba
import numpy as np
import pytest

from hfdp import _compile
from hfdp._compile import helper, plain
from hfdp.model import weights

from reference import run_python

if _compile.path is plain:
    pytest.skip("This Numba takes the plain path.", allow_module_level=True)

from hfdp._compile.private import cache, internals, links
from hfdp._compile.private.fingerprint import fingerprint

with_locks = pytest.mark.skipif(sys.platform == "win32", reason="Processes take no turns there.")


@pytest.fixture
def path():
    return "private"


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


@pytest.mark.long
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


def test_numbas_internals_work_as_we_use_them(project):
    """The cache hides its failures, so here each part is called without that cover."""
    compiled, signature = project.start().f, (numba.int64,)
    assert isinstance(compiled._cache, cache.KernelCache)
    assert compiled(0) == 1
    assert internals.processor(compiled.targetctx)
    code = internals.serialise(compiled.overloads[signature])
    assert internals.deserialise(code, signature, compiled.targetctx).entry_point(5) == 6
    with pytest.raises(ValueError, match="other types"):
        internals.deserialise(code, (numba.float64,), compiled.targetctx)
    assert project.run() == (1, True)
    assert sorted(path.suffix for path in project.cache.iterdir()) == [".nbc", ".nbi"]


def test_the_fingerprint_tells_constant_slices_apart():
    slices = [slice(1, None), slice(2, None), slice(None, 1), slice(None, None, 1)]
    assert len(set(map(fingerprint, slices))) == 4
    assert fingerprint(lambda x: x[1:]) != fingerprint(lambda x: x[2:])
    assert fingerprint(lambda x: x[1:]) == fingerprint(lambda x: x[1:])


def test_a_kernel_follows_an_edit_to_a_body_that_is_chosen_by_types(project):
    inner = "from hfdp._compile import leaf_by_types\n@leaf_by_types\ndef g(x): return lambda x: {}"
    for value in (1, 22):
        project.write(
            "import inner\n@kernel\ndef f(x): return inner.g(x)", inner=inner.format(value)
        )
        assert [project.run(), project.run()] == [(value, False), (value, True)]


@pytest.mark.parametrize("unwritten", ["nbi", "nbc"])
def test_a_write_that_got_half_way_brings_no_old_code_back(project, unwritten):
    project.run()
    (path,) = project.cache.glob(f"*.{unwritten}")
    for value in (222, 1):
        old = path.read_bytes()
        project.write_adding(value)
        project.run()
        path.write_bytes(old)
        assert [project.run(), project.run()] == [(value, False), (value, True)]


def test_a_full_disk_costs_only_time(project, monkeypatch):
    def refuse(path, content):
        raise OSError(28, "No space left on device")

    project.run()
    project.write_adding(222)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", refuse)
        assert project.run() == (222, False)
    assert [project.run(), project.run()] == [(222, False), (222, True)]


def test_an_edit_to_other_code_compiles_nothing(project):
    project.run()
    project.write("def other(): pass\n# A remark.\n@kernel\ndef f(x): return x + 1")
    assert project.run() == (1, True)


def test_two_versions_of_hfdp_keep_their_own_entries(project, monkeypatch):
    project.run()
    with monkeypatch.context() as patch:
        patch.setattr(cache, "__version__", "99.0.0")
        assert [project.run(), project.run()] == [(1, False), (1, True)]
    assert project.run() == (1, True)


def test_entries_that_are_no_longer_used_are_deleted(project):
    project.run("f(0), f(0.5)")
    year_ago = time.time() - 365 * 24 * 3600
    for path in project.cache.iterdir():
        os.utime(path, (year_ago, year_ago))
    project.run("f(0), f(1j)")
    assert len(list(project.cache.iterdir())) == 4
    assert [project.run("f(0)"), project.run("f(0.5)")] == [(1, True), (1.5, False)]


@with_locks
def test_a_process_waits_for_one_that_is_compiling_and_not_for_one_that_died(project):
    announce = """
import sys, own
from numba.core import event
class Pause(event.Listener):
    def on_start(self, _): print(flush=True); sys.stdin.readline()
    def on_end(self, _): pass
event.register("numba:compile", Pause())
own.f(0), own.f(0.5)
"""
    with subprocess.Popen(
        [sys.executable, "-B", "-c", announce],
        cwd=project.root,
        env=os.environ | {"NUMBA_CACHE_DIR": str(project.cache.parent)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
    ) as other:
        other.stdout.readline()
        threading.Timer(0.3, other.stdin.write, [b"\n"]).start()
        assert project.run() == (1, True)
        other.stdout.readline()
        threading.Timer(0.3, other.kill).start()
        assert project.run("f(0.5)") == (1.5, False)
    assert not cache._gave_up.is_set()
    assert project.run("f(0.5)") == (1.5, True)


@with_locks
def test_a_process_that_is_suspended_holds_no_other_up_for_long(project, monkeypatch):
    monkeypatch.setattr(cache, "_PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(cache, "_gave_up", threading.Event())
    project.run()
    (index,) = project.cache.glob("*.nbi")
    index.unlink()
    with cache.turn_to_compile(index.with_suffix(".lock")):
        assert project.run() == (1, False)
    assert cache._gave_up.is_set()


def test_a_kernel_that_does_not_compile_gives_up_its_turn(project):
    compiled = project.start().f
    with pytest.raises(numba.TypingError):
        compiled(None)
    assert not list(project.cache.iterdir())
