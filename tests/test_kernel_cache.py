"""Whatever state the cache is in, a kernel runs today's code, and the cache mends itself."""

import importlib
import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numba
import numpy as np
import pytest

from hfdp import _numerics
from hfdp._compile import cache, folder, internals, turns

from reference import run_python

HEAD = """
import enum, numba, numpy as np
from collections import namedtuple
from hfdp._compile import helper, kernel
"""
ADD = "@kernel\ndef f(x): return x + {}"

with_locks = pytest.mark.skipif(sys.platform == "win32", reason="Processes take no turns there.")


class Project:
    """A folder of modules with kernels. Each `start` imports them anew, as a new process would."""

    def __init__(self, root):
        self.root, self.cache = root, root / "cache" / "hfdp-kernels"

    def write(self, own, **others):
        for name, source in ({"own": own} | others).items():
            (self.root / f"{name}.py").write_text(HEAD + source)

    def forget(self):
        for path in self.root.glob("*.py"):
            sys.modules.pop(path.stem, None)

    def start(self):
        self.forget()
        importlib.invalidate_caches()
        return importlib.import_module("own")

    def run(self, call="f(0)"):
        """The result, and whether `f` came from the cache."""
        module = self.start()
        return eval(call, vars(module)), bool(module.f.stats.cache_hits)


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    own = Project(tmp_path)
    own.write(ADD.format(1))
    yield own
    own.forget()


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


def test_constants_do_not_multiply_a_kernels_versions(project):
    project.write("@helper\ndef g(x): return x\n@kernel\ndef f(x): return g(1) + g(2)")
    module = project.start()
    assert module.f(0) == 3
    assert module.g.signatures == [(numba.int64,)]


def test_a_kernel_may_be_compiled_again_while_its_caller_stays_cached(project):
    """Each process compiles its first kernel here, so Numba would give both copies one name."""
    project.write("@kernel\ndef g(n): return np.zeros(n)\n@kernel\ndef f(n): return g(n).size")

    def run(calls):
        code = f"from own import *; print({calls})"
        return run_python(code, project.root, NUMBA_CACHE_DIR=str(project.cache.parent))

    assert run("g(1), f(1)") == "[0.] 1"
    for path in project.cache.glob("g-*"):
        path.unlink()
    assert [run("f(1), g(1)"), run("f(1), g(1)")] == ["1 [0.]"] * 2


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGES = {
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "garbage": lambda path: path.write_bytes(bytes(range(255, 0, -1))),
    "one bit": lambda path: path.write_bytes(flip_a_bit(path.read_bytes())),
    "gone": Path.unlink,
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_entry_is_compiled_once_more(project, damage, suffix):
    project.run()
    (path,) = project.cache.glob(f"*.{suffix}")
    DAMAGES[damage](path)
    assert [project.run(), project.run()] == [(1, False), (1, True)]


@pytest.mark.parametrize("unwritten", ["nbi", "nbc"])
def test_a_write_that_got_half_way_brings_no_old_code_back(project, unwritten):
    project.run()
    (path,) = project.cache.glob(f"*.{unwritten}")
    for value in (222, 1):
        old = path.read_bytes()
        project.write(ADD.format(value))
        project.run()
        path.write_bytes(old)
        assert [project.run(), project.run()] == [(value, False), (value, True)]


def test_a_full_disk_costs_only_time(project, monkeypatch):
    def refuse(path, content):
        raise OSError(28, "No space left on device")

    project.run()
    project.write(ADD.format(222))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", refuse)
        assert project.run() == (222, False)
    assert [project.run(), project.run()] == [(222, False), (222, True)]


def test_a_folder_that_is_deleted_meanwhile_is_made_again(project):
    project.run()
    shutil.rmtree(project.cache)
    assert [project.run(), project.run()] == [(1, False), (1, True)]


EDITS = {
    "a callee": ("inner.g()", "@helper\ndef g(): return {}"),
    "a number": ("inner.N", "N = {}"),
    "a tuple": ("inner.PAIR[1]", "PAIR = 0, {}"),
    "an array": ("inner.TABLE[1500]", "TABLE = np.zeros(3000); TABLE[1500] = {}"),
    "an enumeration": ("inner.Kind.A.value", "class Kind(enum.Enum): A = {}"),
    "a default": ("inner.g()", "@helper\ndef g(n={}): return n"),
    "a closure": ("inner.g()", "g = (lambda n: helper(lambda: n))({})"),
    "an inner function's global": ("inner.g()", "N = {}\n@helper\ndef g(): return (lambda: N)()"),
    "a module's module": ("inner.third.N", "import third; third.N = {}"),
    "an intrinsic": (
        "inner.g()",
        "class Code:\n"
        "    def emit(self, context, *rest): return context.get_constant(numba.int64, {})\n"
        "@numba.extending.intrinsic\n"
        "def g(typing): return numba.int64(), Code().emit",
    ),
}


@pytest.mark.parametrize("edit", EDITS)
def test_a_kernel_follows_an_edit_to_what_it_uses(project, edit):
    expression, inner = EDITS[edit]
    for value in (1, 22):
        own = f"import inner\n@kernel\ndef f(x): return {expression}"
        project.write(own, inner=inner.format(value), third="")
        assert [project.run(), project.run()] == [(value, False), (value, True)]
    assert len(list(project.cache.iterdir())) == 2


def test_a_kernel_follows_the_fields_and_the_home_of_its_argument(project):
    for home, fields, expected in (("a", "x y", 7), ("a", "y x", 8), ("b", "y x", 8)):
        own = f"from {home} import Point\n@kernel\ndef f(point): return point.x"
        project.write(own, **{home: f"Point = namedtuple('Point', {fields!r})"})
        assert [project.run("f(Point(7, 8))") for _ in "12"] == [
            (expected, False),
            (expected, True),
        ]


def test_an_edit_to_other_code_compiles_nothing(project):
    project.run()
    project.write(f"def other(): pass\n# A remark.\n{ADD.format(1)}")
    assert project.run() == (1, True)


def test_a_process_that_outlives_an_edit_does_not_save_old_code_as_new(project):
    old = project.start()
    project.write(ADD.format(222))
    assert old.f(0) == 1
    assert project.run() == (222, False)


@pytest.mark.parametrize("library", [cache, numba, np], ids=["hfdp", "numba", "numpy"])
def test_two_versions_keep_their_own_entries(project, monkeypatch, library):
    project.run()
    with monkeypatch.context() as patch:
        patch.setattr(library, "__version__", "99.0.0")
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


def test_the_first_folder_that_can_be_written_is_used(project, monkeypatch):
    monkeypatch.setattr("tempfile.TemporaryFile", None)
    monkeypatch.setattr(folder, "_users_caches", lambda: project.root / "user")
    for name in ("cache", "__pycache__", "user"):
        assert [project.run(), project.run()] == [(1, False), (1, True)]
        assert project.start().f.stats.cache_path == str(project.root / name / "hfdp-kernels")
        shutil.rmtree(project.root / name)
        (project.root / name).write_text("A file is in the way.")
        folder._is_writable.cache_clear()
    assert [project.run(), project.run()] == [(1, False), (1, False)]
    assert project.start().f.stats.cache_path is None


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
    assert not turns._gave_up.is_set()
    assert project.run("f(0.5)") == (1.5, True)


@with_locks
def test_a_process_that_is_suspended_holds_no_other_up_for_long(project, monkeypatch):
    monkeypatch.setattr(turns, "_PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(turns, "_gave_up", threading.Event())
    project.run()
    (index,) = project.cache.glob("*.nbi")
    index.unlink()
    with turns.turn_to_compile(index.with_suffix(".lock")):
        assert project.run() == (1, False)
    assert turns._gave_up.is_set()


def test_a_kernel_that_does_not_compile_gives_up_its_turn(project):
    compiled = project.start().f
    with pytest.raises(numba.TypingError):
        compiled(None)
    assert not list(project.cache.iterdir())


def test_another_process_is_sent_only_a_kernels_name():
    sent = pickle.dumps(_numerics.exp_in_place)
    assert len(sent) < 100
    assert pickle.loads(sent) is _numerics.exp_in_place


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


@pytest.mark.first
def test_a_seed_gives_the_same_draws_whether_kernels_are_new_or_cached(tmp_path):
    code = """
import hashlib, numpy as np, hfdp
from numba.core import event
X = np.random.default_rng(0).normal(size=(300, 5)) + 4 * (np.arange(300) % 3 == 0)[:, None]
model = hfdp.HFDP(n_chains=1, n_warmup=10, n_draws=30, random_state=0)
with event.install_recorder("numba:compile") as compiled:
    draws = model.fit(X, sensitive_features=X[:, 0].argsort().argsort() % 7 < 3).posterior_
print(hashlib.sha256(draws.labels.tobytes() + draws.log_posterior.tobytes()).hexdigest())
print(bool(compiled.buffer))
"""
    first, second = (
        run_python(code, NUMBA_CACHE_DIR=str(tmp_path), PYTHONHASHSEED=seed).split()
        for seed in "12"
    )
    assert first[0] == second[0]
    assert (first[1], second[1]) == ("True", "False")
    # This test runs first, so that the others need not compile the same kernels again.
    if shared := _numerics.exp_in_place.stats.cache_path:
        shutil.copytree(tmp_path / "hfdp-kernels", shared, dirs_exist_ok=True)
