import importlib
import sys

import numba
import pytest

from hfdp import _compile
from hfdp._compile import plain

HEAD = """
import enum, numba, numpy as np
from collections import namedtuple
from hfdp._compile import helper, kernel
"""


class Project:
    """A folder of modules with kernels. Each `start` imports them anew, as a new process would."""

    def __init__(self, root, is_plain):
        self.root, self.cache = root, root / "cache" / "hfdp-kernels"
        self.environment = {
            "NUMBA_CACHE_DIR": str(self.cache.parent),
            "HFDP_PLAIN_NUMBA": str(int(is_plain)),
        }

    def write(self, own, **others):
        for name, source in ({"own": own} | others).items():
            (self.root / f"{name}.py").write_text(HEAD + source)

    def write_adding(self, number):
        self.write(f"@kernel\ndef f(x): return x + {number}")

    def forget(self):
        for path in self.root.glob("*.py"):
            sys.modules.pop(path.stem, None)

    def start(self):
        self.forget()
        plain._folder_of_source.cache_clear()
        importlib.invalidate_caches()
        return importlib.import_module("own")

    def run(self, call="f(0)"):
        """The result, and whether `f` came from the cache."""
        module = self.start()
        return eval(call, vars(module)), bool(module.f.stats.cache_hits)


@pytest.fixture(params=["private", "plain"])
def path(request):
    if request.param == "private" and _compile.path is plain:
        pytest.skip("This Numba takes the plain path.")
    return request.param


@pytest.fixture
def project(tmp_path, monkeypatch, path):
    """Its kernels are compiled by this `path`, into a cache of its own."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(_compile, "path", importlib.import_module(f"hfdp._compile.{path}"))
    project = Project(tmp_path, is_plain=path == "plain")
    project.write_adding(1)
    yield project
    project.forget()
