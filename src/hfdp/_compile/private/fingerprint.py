"""A hash of all that decides a kernel's machine code.

It is taken from the objects in memory, since their files may have changed after they were imported.
Comments, line numbers and code that the kernel does not reach play no part.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy", "scipy"}
"""Their versions stand for their code."""


def fingerprint(*roots: Any) -> str:
    """Hash these kernels, types or constants, with all that they call and read."""
    digest = hashlib.sha256()
    pending = list(roots)
    # Each function or class is described once. It is kept, so that no other can take its id.
    met: dict[int, tuple[int, Any]] = {}
    while pending:
        value = pending.pop()
        if id(value) in met:
            digest.update(f"the same as {met[id(value)][0]}".encode())
            continue
        if isinstance(value, FunctionType | type):
            met[id(value)] = len(met), value
        label, parts = _describe(value)
        digest.update(repr((label, len(parts))).encode())
        pending += parts
    return digest.hexdigest()


def _describe(value: Any) -> tuple[str, list[Any]]:
    """What tells `value` from others in any process, and the objects that it is made of."""
    if isinstance(value, Enum):
        return value.name, [value.value]
    if value is None or isinstance(value, Number | str | bytes | np.generic | np.dtype):
        return repr(value), []
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}", [value.tobytes()]
    if isinstance(value, tuple):
        return "tuple", [type(value), *value]
    if isinstance(value, slice):
        # From Python 3.14, the 1: of x[1:] is one constant.
        return "slice", [value.start, value.stop, value.step]
    if isinstance(value, set | frozenset):
        return "set", sorted(value, key=repr)
    if isinstance(value, numba.types.BaseTuple):
        return "tuple type", [getattr(value, "instance_class", None), *value]
    if isinstance(value, numba.types.Type):
        return str(value), []
    if isinstance(value, ModuleType):
        return value.__name__, []
    if isinstance(value, CodeType):
        return _code_fingerprint(value), []
    if is_jitted(value):
        return "kernel", [value.py_func, *sorted(value.targetoptions.items())]
    return _describe_definition(value)


@cache
def _code_fingerprint(code: CodeType) -> str:
    """Code cannot change, and many kernels reach the same."""
    names = code.co_names, code.co_varnames, code.co_freevars
    return fingerprint("code", code.co_code, code.co_exceptiontable, code.co_consts, *names)


def _describe_definition(value: Any) -> tuple[str, list[Any]]:
    """The same for a function or a class. Of any other object, only the type counts."""
    value = inspect.unwrap(value)  # An intrinsic wraps a function.
    module = getattr(value, "__module__", None) or ""
    name = f"{module}.{getattr(value, '__name__', type(value).__name__)}"
    if _is_library(module):
        return name, []
    if isinstance(value, FunctionType):
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        return name, [value.__code__, value.__defaults__, cells, *_globals_used(value)]
    return name, _members(value) if isinstance(value, type) else []


def _members(cls: Any) -> list[Any]:
    """The parts of a class that compiled code can depend on."""
    if issubclass(cls, Enum):
        return list(cls)
    if hasattr(cls, "_fields"):
        # A family of columns is a named tuple that brings kernels of its own.
        kernels = cls.kernels() if hasattr(cls, "kernels") else ()
        return [cls._fields, *cls._field_defaults.items(), *kernels]
    return [own for name, own in vars(cls).items() if not name.startswith("__")]


def _globals_used(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """What a function names in its own module, or as ``module.name`` in another."""
    names = sorted(_names_in(function.__code__))
    namespaces = [function.__globals__]
    for namespace in namespaces:
        for name in names:
            if name not in namespace:
                continue
            used = namespace[name]
            yield name, used
            is_own_module = isinstance(used, ModuleType) and not _is_library(used.__name__)
            if is_own_module and not any(vars(used) is known for known in namespaces):
                namespaces.append(vars(used))


def _names_in(code: CodeType) -> set[str]:
    """The names of globals and attributes, with those in inner functions."""
    inner = (_names_in(own) for own in code.co_consts if isinstance(own, CodeType))
    return set(code.co_names).union(*inner)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
