"""Which way kernels are compiled, and that a fit survives a Numba that we have not seen."""

import json

import llvmlite
import numba
import numpy as np
import pytest

from hfdp import _compile
from hfdp._compile import plain

from reference import is_fair, run_python


def test_the_private_path_needs_both_tested_versions_and_can_be_turned_off(monkeypatch):
    monkeypatch.setattr(_compile, "import_module", lambda name: name.rpartition(".")[2])
    monkeypatch.setattr(_compile, "TESTED_VERSIONS", {("1.2.3", "4.5.6")})

    def chosen(of_numba="1.2.3", of_llvmlite="4.5.6", forced=""):
        monkeypatch.setattr(numba, "__version__", of_numba)
        monkeypatch.setattr(llvmlite, "__version__", of_llvmlite)
        monkeypatch.setenv("HFDP_PLAIN_NUMBA", forced)
        return _compile._choose_path()

    assert chosen() == chosen(forced="0") == "private"
    assert chosen(of_numba="1.2.4") == chosen(of_llvmlite="4.6.0") == chosen(forced="1") == "plain"


NEXT_NUMBA = """
import sys, numba
from numba.core import codegen

# Numba's own callers follow the new name, as they would in a release.
old, new = "_ensure_finalized", "_require_finalized"
for kind in [kind for kind in vars(codegen).values() if isinstance(kind, type)]:
    for name, method in list(vars(kind).items()):
        method = getattr(method, "fget", method)
        if (code := getattr(method, "__code__", None)) and old in code.co_names:
            names = tuple(new if used == old else used for used in code.co_names)
            method.__code__ = code.replace(co_names=names)
        if name == old:
            setattr(kind, new, method), delattr(kind, old)
numba.__version__ = "99.0.0"
"""

FITS = """
import gc, hashlib, json, numpy as np, hfdp
gc.disable()  # It would slow the compiler down.
from numba.core import event
from sklearn.metrics import adjusted_rand_score
rng, truth = np.random.default_rng(0), np.arange(300) % 3 == 0
X, groups = rng.normal(size=(300, 5)) + 4 * truth[:, None], rng.random(300) < 0.4 + 0.1 * truth
gibbs = hfdp.HFDP(n_chains=1, n_warmup=10, n_draws=30, random_state=0)
models = gibbs, hfdp.FairKMeans(2, random_state=0)
with event.install_recorder("numba:compile") as compiled:
    for model in models:
        model.fit(X, sensitive_features=groups)
print(json.dumps({
    "index": min(adjusted_rand_score(truth, model.labels_) for model in models),
    "tables": [np.bincount(2 * model.labels_ + groups).tolist() for model in models],
    "draws": hashlib.sha256(gibbs.posterior_.labels.tobytes()).hexdigest(),
    "compiled": bool(compiled.buffer),
    "private": "hfdp._compile.private" in sys.modules,
}))
"""


@pytest.mark.first
@pytest.mark.slow
def test_gibbs_and_kmeans_fit_on_an_unknown_numba_whose_private_parts_changed(tmp_path):
    new, cached = (
        json.loads(run_python(NEXT_NUMBA + FITS, NUMBA_CACHE_DIR=str(tmp_path))) for _ in range(2)
    )
    assert (new["private"], new["compiled"]) == (False, True)
    assert cached == new | {"compiled": False}
    assert new["index"] > 0.7
    assert all(is_fair(np.reshape(table, (-1, 2)).T) for table in new["tables"])


@pytest.mark.slow
def test_that_change_would_break_the_private_path(tmp_path):
    if _compile.path is plain:
        pytest.skip("This Numba takes the plain path.")
    code = f"""
numba.__version__ = {numba.__version__!r}
from hfdp._compile import helper, kernel
one = helper(lambda: 1)
print(numba.njit(lambda: 1)())
try:
    kernel(lambda: one())()
except Exception as error:
    print(error)
"""
    said = run_python(NEXT_NUMBA + code, NUMBA_CACHE_DIR=str(tmp_path))
    assert said.startswith("1\n")
    assert "_ensure_finalized" in said


def test_other_code_is_compiled_and_cached_as_if_we_were_not_there(project):
    project.write(
        "@kernel\ndef f(x): return x\n@numba.njit(cache=True)\ndef g(rng): return rng.random()"
    )
    module = project.start()
    assert module.g(np.random.default_rng(0)) == np.random.default_rng(0).random()
    assert "hfdp-kernels" not in module.g.stats.cache_path
    (result,) = module.g.overloads.values()
    assert type(result.library).__module__.startswith("numba.")
    assert result.fndesc.uid < 10**7
    assert "PyCapsule_GetPointer" not in module.g.inspect_llvm(module.g.signatures[0])


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_a_kernel_draws_what_numpy_would_and_moves_the_generator_on(project, kind):
    project.write(
        "@helper\ndef three_kinds_of_draw(rng):\n"
        "    return rng.random(), rng.standard_normal(), rng.integers(0, 10, dtype=np.int32)\n"
        "@kernel\ndef f(rng): return three_kinds_of_draw(rng)"
    )
    module = project.start()
    ours, numpys = np.random.Generator(kind(1)), np.random.Generator(kind(1))
    for _ in range(5):
        assert module.f(ours) == module.three_kinds_of_draw.py_func(numpys)
        assert ours.random() == numpys.random()


@pytest.mark.slow
def test_without_compiling_a_fit_is_refused_by_name_and_the_measures_work():
    code = """
import numpy as np, hfdp
X, groups = np.random.default_rng(0).normal(size=(40, 2)), [0, 1] * 20
print(hfdp.metrics.parity([0, 0, 0, 1, 1, 1], sensitive_features=groups[:6]))
for model in (hfdp.HFDP(), hfdp.HFDP(2, method="em", adaptive=False), hfdp.FairKMeans(2)):
    try:
        model.fit(X, sensitive_features=groups)
    except ValueError as error:
        print("NUMBA_DISABLE_JIT" in str(error))
"""
    assert run_python(code, NUMBA_DISABLE_JIT="1").split() == ["0.5", "True", "True", "True"]
