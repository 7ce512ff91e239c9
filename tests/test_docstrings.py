"""Every public function, class and method documents its parameters, returns and shapes."""

import inspect
import re

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import hfdp
from hfdp.fairness.measures import parity
from hfdp.results.posterior import Posterior
from hfdp.results.summary import Summary

# No docstring or summary; parameters or returns that are missing, unknown, out of order, without a
# type or without a description; a misspelt section.
CHECKS = {"GL06", "GL08", "SS01", "PR01", "PR02", "PR03", "PR04", "PR07", "RT01", "RT03"}


def public_objects():
    """By the name that imports each. Methods that scikit-learn provides are left to it."""
    found = {f"{kind.__module__}.{kind.__name__}": kind for kind in (Posterior, Summary)}
    for name in hfdp.__all__:
        own = getattr(hfdp, name)
        if inspect.ismodule(own):
            found |= {f"hfdp.{name}.{inner}": getattr(own, inner) for inner in own.__all__}
        else:
            found[f"hfdp.{name}"] = own
    for name, kind in list(found.items()):
        if inspect.isclass(kind):
            for method, function in inspect.getmembers(kind, inspect.isfunction):
                if not method.startswith("_") and function.__module__.startswith("hfdp."):
                    found[f"{name}.{method}"] = function
    return found


def faults(name, thing):
    sections = NumpyDocString(inspect.getdoc(thing) or "")
    listed = {part.strip() for item in sections["Attributes"] for part in item.name.split(",")}
    fields = getattr(thing, "__dataclass_fields__", {})
    found = [f"{field} is not listed" for field in fields if field not in listed]
    # Users read records and do not make them, so those list attributes and no parameters.
    checks = CHECKS - {"PR01"} if fields else CHECKS
    found += [text for code, text in validate(name)["errors"] if code in checks]
    for item in (*sections["Parameters"], *sections["Returns"], *sections["Attributes"]):
        if re.search(r"\barrays?\b", item.type) and "shape" not in item.type:
            found.append(f"{item.name or item.type} has no shape")
    return found


PUBLIC = public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    assert faults(name, PUBLIC[name]) == []


def test_methods_are_among_those_checked():
    assert {"hfdp.HFDP.assign", "hfdp.baselines.Fairlets.fit", "hfdp.metrics.parity"} <= set(PUBLIC)


def test_a_docstring_without_its_parameters_is_caught():
    assert any("table" in text for text in faults("hfdp.fairness.measures.parity", parity))
