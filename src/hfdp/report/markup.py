"""What our pages share: their templates' filters, and pictures that need no file of their own."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from hfdp._messages import Terms, word
from hfdp.report import drawing
from hfdp.results.formatting import floor_text, group_text, rough_text

if TYPE_CHECKING:
    import jinja2


def template(name: str, terms: Terms, filters: Mapping[str, Any]) -> "jinja2.Template":
    """One of those in templates/, for a reader who has these `terms`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hfdp.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "floor": floor_text,
        "worded": partial(word, terms=terms),
        "count": "{:,.0f}".format,
        "percent": "{:.1%}".format,
        "whole_percent": "{:.0%}".format,
        "rough": rough_text,
        "group": group_text,
        "breakable": _breakable,
        **filters,
    }
    return environment.get_template(name)


def _breakable(name: Any) -> str:
    """A column's name, which a narrow cell may break between its words."""
    from markupsafe import Markup

    return Markup("<wbr>").join(re.split(r"(?<=_)|(?<=[a-z])(?=[A-Z])", str(name)))


def picture(width: float, height: float, draw: Callable[[Any], Any]) -> str:
    import matplotlib

    # The reader's browser sets the text, so it may have letters that Matplotlib's font lacks.
    settings = {
        "svg.fonttype": "none",
        "svg.hashsalt": "hfdp",
        "font.size": 9.5,
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not|constrained_layout")
        figure, image = drawing.new_figure(width, height), io.BytesIO()
        draw(figure.add_subplot())
        figure.savefig(
            image, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
        )
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
