"""The manual's examples run, its links lead somewhere, and its references are complete."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command
from typer.testing import CliRunner

import hfdp
from hfdp.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```(sh|python)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
@pytest.mark.usefixtures("few_refits")
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            result = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
            assert result.exit_code == 0, result.output
    if page.name == "tutorial.md":
        check_the_tutorials_story()


def check_the_tutorials_story():
    first, final, later = (
        pd.read_csv(f"{name}/labels.csv") for name in ("steered", "final", "later")
    )
    assert set(final.cluster_name[first.cluster.isin([1, 4])]) == {"Young prepaid"}
    assert set(final.cluster_name[first.cluster == 3]) == {"Top families", "Families"}
    assert (final.churned == "yes").groupby(final.cluster_name).mean().idxmax() == "At risk"
    assert (later.cluster_name == final.cluster_name).mean() > 0.95
    assert "At risk" in pd.read_excel("final/segments.xlsx", engine="calamine").to_numpy()
    assert "'At risk'" in Path("segments.sql").read_text()


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r'(?:\]\(|src=")([^)"]+)', page.read_text(encoding="utf-8")):
            file, _, heading = target.partition("#")
            linked = page.parent / file if file else page
            assert linked.exists(), f"{page.name}: {target}"
            if heading:
                text = linked.read_text(encoding="utf-8").lower()
                assert f"# {heading.replace('-', ' ')}\n" in text, f"{page.name}: {target}"


def test_the_architecture_names_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = re.findall(r"`([\w/]+(?:\.py|/))`", text)
    assert len(names) > 30
    for name in names:
        assert (ROOT / name).exists() or any((ROOT / "src").rglob(name.rstrip("/"))), name


def test_every_flag_and_public_name_is_in_the_references():
    flags = set(re.findall(r"--\w[\w-]*", (ROOT / "docs" / "cli.md").read_text(encoding="utf-8")))
    commands = get_command(app).commands.values()
    names = (name for c in commands for p in c.params for name in p.opts + p.secondary_opts)
    real = {name for name in names if name.startswith("--")}
    assert real == flags - {"--help"}
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in hfdp.__all__:
        own = getattr(getattr(hfdp, name), "__all__", [name])
        assert all(f"{public}`" in text for public in own), name


MARK = r"<!-- (benchmarks/\w+\.py) ([\w-]+) -->\n"


def test_every_table_of_figures_names_the_script_that_writes_it():
    """The parts are read from the scripts' text, as some scripts need the benchmarks' peers."""
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    for mark, table in re.findall(r"^(<!--.*\n)?((?:\|.*\n)+)", text, re.MULTILINE):
        cells = re.findall(r"\| ([^|]*) (?=\|)", table)
        figures = [cell for cell in cells if re.match(r"-?\d+\.\d", cell)]
        assert mark or 4 * len(figures) < table.count("\n"), table
    parts = []
    for script in (ROOT / "benchmarks").glob("*.py"):
        if found := re.search(r"^PARTS = {(.*?)}\n", script.read_text("utf-8"), re.M | re.S):
            listed = re.search(r"for part in \((.*)\)", found[1])
            names = listed[1].split(", ") if listed else re.findall(r'"([\w-]+)":', found[1])
            parts += [(f"benchmarks/{script.name}", name) for name in names]
    assert len(parts) > 20
    assert sorted(re.findall(MARK, text)) == sorted(parts)


def test_a_script_replaces_its_table_and_nothing_else(tmp_path):
    write_table = runpy.run_path(str(ROOT / "benchmarks" / "docs_tables.py"))["write_table"]
    page = "Text.\n\n<!-- a.py one -->\n{}\n\nMore.\n\n<!-- a.py two -->\n| b |\n| --- |\n"
    (tmp_path / "page.md").write_text(page.format("| a |\n| --- |\n| 1 |\n| 2 |"))
    write_table("a.py one", "| c |\n| --- |\n| 3 |", tmp_path)
    assert (tmp_path / "page.md").read_text() == page.format("| c |\n| --- |\n| 3 |")
    with pytest.raises(SystemExit, match="not 0 times"):
        write_table("a.py three", "| d |", tmp_path)
