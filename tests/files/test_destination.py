"""No run's results are lost, whatever else writes to the folder or holds a file open."""

import os

import pytest

from hfdp.files.destination import Destination

NAMES = ["labels.csv", "model.hfdp", "summary.json"]


def write(destination, text):
    with destination.staged() as scratch:
        for name in destination.names:
            (scratch / name).write_text(text)


def contents(folder):
    return [(folder / name).read_text() for name in NAMES]


@pytest.mark.parametrize("force", [False, True])
def test_the_slower_of_two_runs_keeps_its_results_beside_the_others(tmp_path, force):
    if force:
        write(Destination.claim(tmp_path, NAMES, force=False), "old")
    slow, quick = (Destination.claim(tmp_path, NAMES, force=force) for _ in range(2))
    write(quick, "quick")
    with pytest.raises(ValueError, match=r"since this run began.* are in .*results-2"):
        write(slow, "slow")
    assert contents(tmp_path) == ["quick"] * 3
    assert contents(tmp_path / "results-2") == ["slow"] * 3
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted([*NAMES, "results-2"])


@pytest.mark.parametrize("n_moves", range(6))
def test_a_file_that_cannot_be_moved_costs_neither_set(tmp_path, monkeypatch, n_moves):
    write(Destination.claim(tmp_path, NAMES, force=False), "old")
    moves, replace = iter(range(99)), os.replace

    def refuse_one(source, target):
        if next(moves) == n_moves:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse_one)
    with pytest.raises(ValueError, match=r"(csv|hfdp|json) cannot be replaced .* Is it open"):
        write(Destination.claim(tmp_path, NAMES, force=True), "new")
    assert contents(tmp_path) == ["old"] * 3
    assert contents(tmp_path / "results-2") == ["new"] * 3


def test_the_lock_of_a_run_that_was_killed_is_broken(tmp_path, monkeypatch):
    monkeypatch.setattr("hfdp.files.destination._LOCK_SECONDS", 0.05)
    (tmp_path / ".hfdp-lock").mkdir()
    write(Destination.claim(tmp_path, NAMES, force=False), "new")
    assert sorted(path.name for path in tmp_path.iterdir()) == NAMES


def test_a_folder_of_parquet_is_not_replaced_by_one_file(tmp_path):
    (tmp_path / "people.parquet").mkdir()
    with pytest.raises(ValueError, match="is a folder"):
        Destination.of_file(tmp_path / "people.parquet", force=True)
