"""Run a script's parts, print the table that each gives, and with --write put it in the manual.

A page marks a table's place with the command that measures it, on the line above:

    <!-- benchmarks/speed.py kmeans -->
"""

import argparse
import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def markdown(header, rows):
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def parser(description, parts):
    """The arguments that every script takes. `parts` are the names of its tables."""

    def part(name):
        if name not in parts:
            raise argparse.ArgumentTypeError(f"choose from {', '.join(parts)}")
        return name

    result = argparse.ArgumentParser(description=description)
    result.add_argument(
        "parts", nargs="*", type=part, default=list(parts), help=f"any of {', '.join(parts)}"
    )
    result.add_argument("--data-dir", type=Path, default=Path("../shared/data"))
    result.add_argument("--write", action="store_true", help="replace the tables in docs/")
    return result


def run_parts(script, parts, options, argument):
    """Call each of the `parts` that was asked for with this `argument`. It returns a table."""
    for name in options.parts:
        table = parts[name](argument)
        print(f"{name}\n\n{table}\n", flush=True)
        if options.write:
            write_table(f"benchmarks/{Path(script).name} {name}", table)


def write_table(command, table, folder=DOCS):
    """Replace the table under the mark of this command, which must be in exactly one place."""
    mark = f"<!-- {command} -->\n"
    texts = {page: page.read_text("utf-8") for page in folder.glob("*.md")}
    if (count := sum(text.count(mark) for text in texts.values())) != 1:
        raise SystemExit(f"{mark.strip()} must be once in {folder}, not {count} times.")
    for page, text in texts.items():
        if mark in text:
            before, after = text.split(mark)
            rest = re.sub(r"\A(\|.*\n)*", "", after)
            page.write_text(f"{before}{mark}{table}\n{rest}", "utf-8")
