"""On both paths, whatever state the cache is in, a kernel runs today's code and the cache mends."""

import os
import pickle
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from hfdp import _numerics
from hfdp._compile import folder

from reference import run_python

plain_only = pytest.mark.parametrize("path", ["plain"], indirect=True)


@pytest.mark.slow
def test_a_kernel_may_be_compiled_again_while_its_caller_stays_cached(project):
    """Each process compiles its first kernel here, so Numba would give both copies one name."""
    project.write("@kernel\ndef g(n): return np.zeros(n)\n@kernel\ndef f(n): return g(n).size")

    def run(calls):
        code = f"from own import *; print({calls})"
        return run_python(code, project.root, **project.environment)

    assert run("g(1), f(1)") == "[0.] 1"
    index, code = project.cache.rglob("*g-*.nb[ic]")
    index.unlink(), code.unlink()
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
    (file,) = project.cache.rglob(f"*.{suffix}")
    DAMAGES[damage](file)
    assert [project.run(), project.run()] == [(1, False), (1, True)]


@plain_only
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_seal_is_made_again(project, damage):
    project.run()
    (seal,) = project.cache.rglob("seal")
    DAMAGES[damage](seal)
    assert [project.run(), project.run()] == [(1, False), (1, True)]


@plain_only
def test_a_disk_that_is_nearly_full_is_not_used(project, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    assert [project.run(), project.run()] == [(1, False), (1, False)]


def test_each_signature_is_kept(project):
    project.run("f(0)"), project.run("f(0.5)")
    assert [project.run("f(0)"), project.run("f(0.5)")] == [(1, True), (1.5, True)]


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
    "a slice": ("inner.g()", "@helper\ndef g(): return np.arange(30)[{}:][0]"),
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


def test_a_process_that_outlives_an_edit_does_not_save_old_code_as_new(project):
    old = project.start()
    project.write_adding(222)
    assert old.f(0) == 1
    assert project.run() == (222, False)


@pytest.mark.parametrize("library", [numba, np], ids=["numba", "numpy"])
def test_two_versions_keep_their_own_entries(project, monkeypatch, library):
    project.run()
    with monkeypatch.context() as patch:
        patch.setattr(library, "__version__", "99.0.0")
        assert [project.run(), project.run()] == [(1, False), (1, True)]
    assert project.run() == (1, True)


@plain_only
def test_the_folder_of_a_source_that_is_no_longer_used_is_deleted(project):
    project.run()
    (old,) = project.cache.iterdir()
    os.utime(old, (time.time() - 365 * 24 * 3600,) * 2)
    project.write_adding(2)
    project.run()
    assert not old.exists()
    assert project.run() == (2, True)


def test_the_first_folder_that_can_be_written_is_used(project, monkeypatch, path):
    if path == "private":
        monkeypatch.setattr("tempfile.TemporaryFile", None)
    monkeypatch.setattr(folder, "_users_caches", lambda: project.root / "user")
    for name in ("cache", "__pycache__", "user"):
        assert [project.run(), project.run()] == [(1, False), (1, True)]
        used, expected = (
            Path(project.start().f.stats.cache_path),
            project.root / name / "hfdp-kernels",
        )
        assert expected == (used if path == "private" else used.parents[2])
        shutil.rmtree(project.root / name)
        (project.root / name).write_text("A file is in the way.")
        folder._is_writable.cache_clear()
    assert [project.run(), project.run()] == [(1, False), (1, False)]
    assert project.start().f.stats.cache_path is None


def test_another_process_is_sent_only_a_kernels_name():
    sent = pickle.dumps(_numerics.exp_in_place)
    assert len(sent) < 100
    assert pickle.loads(sent) is _numerics.exp_in_place


@pytest.mark.long
def test_a_cached_kernel_follows_an_edit_to_a_family_or_to_another_modules_kernel(project):
    package = shutil.copytree(
        Path(_numerics.__file__).parent,
        project.root / "hfdp",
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
    assert run_python(code, project.root, **project.environment) == "1.0 False"
    edits = {
        "model/families/nominal.py": ("] += 1.0", "] += 25.0"),
        "fairness/conditions/ratio.py": (">= rule.ratio:", ">= 0:"),
    }
    for name, (old, new) in edits.items():
        (package / name).write_text((package / name).read_text("utf-8").replace(old, new), "utf-8")
    assert run_python(code, project.root, **project.environment) == "25.0 True"


@pytest.mark.long
def test_a_seed_gives_the_same_draws_whether_kernels_are_new_or_cached(project):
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
        run_python(code, **project.environment, PYTHONHASHSEED=seed).split() for seed in "12"
    )
    assert first[0] == second[0]
    assert (first[1], second[1]) == ("True", "False")
