"""`hfdp fit --scheduler`: Parquet files, on a Dask cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from hfdp._messages import Note
from hfdp._progress import show_progress
from hfdp._types import Ints
from hfdp._validation import make_generator
from hfdp.cli import remarks, table_input
from hfdp.cli.fit import cluster
from hfdp.cli.fit.arguments import check_groups_named, settings_of
from hfdp.cli.fit.finishing import finish, print_fit
from hfdp.cli.fit.folder_input import FolderSample, FolderSurvey
from hfdp.cli.fit.plan import Plan, print_plan
from hfdp.cli.fit.roles import assign_roles, read_showing
from hfdp.cli.outputs import RESULT_FILES, Finished, find_out
from hfdp.cli.requests import FitRequest
from hfdp.cli.terms import flag
from hfdp.data.dask_blocks import DaskBlocks
from hfdp.data.dataset import Dataset
from hfdp.files.added_columns import AddedColumns
from hfdp.files.destination import Destination
from hfdp.files.parquet_digest import spread_positions
from hfdp.files.parquet_folder import ParquetFolder, Piece
from hfdp.pipeline.run import fit_table, labelled_sample
from hfdp.pipeline.stability import Refits
from hfdp.results.predictor import Predictor
from hfdp.results.storage import SavedModel

_WRITTEN = ["labels.parquet", *RESULT_FILES]
_ONLY_IN_MEMORY = ("group_probabilities", "covariates", "resume", "weight", "bands", "pool_under")


def fit_folder(request: FitRequest, scheduler: str, previous: SavedModel | None) -> None:
    """Fit a folder of Parquet files, or one file."""
    check_groups_named(request)
    request, notes = _for_a_cluster(request)
    options = table_input.read_options(request)
    destination = None
    if not request.dry_run:
        destination = Destination.claim(request.folder, _WRITTEN, force=request.force)
    folder = ParquetFolder.open(request.file)
    with cluster.connect(scheduler, request.jobs) as client:
        if not request.dry_run:
            cluster.check_workers(client, request.file, request.folder)
        sample = FolderSample.take(folder, options)
        plan = _plan(request, sample, previous, notes)
        print_plan(plan)
        if destination is None:
            return
        finished = _fit_and_write(plan, sample, destination)
    print_fit(plan, finished, _WRITTEN)


def _plan(
    request: FitRequest, sample: FolderSample, earlier: SavedModel | None, notes: list[Note]
) -> Plan:
    previous = None if earlier is None else earlier.result
    _check_writable(sample.rows)
    roles = assign_roles(sample.parser, request, previous)
    survey = FolderSurvey.make(sample, roles, request.exempt or [])
    settings = settings_of(request, roles, survey.exempt, previous)
    training = survey.training_table(settings.table)
    showing = read_showing(sample.parser, request, roles, earlier)
    notes = sample.parser.table.notes + notes
    return Plan(request, roles, settings, training, showing, previous, notes)


def _fit_and_write(plan: Plan, sample: FolderSample, destination: Destination) -> Finished:
    """The segments are graded and described on a sample of the rows."""
    request, blocks = plan.request, plan.training.rows
    assert isinstance(blocks, DaskBlocks)
    with show_progress(verbose=True) as progress:
        result = fit_table(plan.settings, plan.training, progress, plan.previous)
        assert result.rows is not None
        labels, of_sample = result.rows.labels, None
        if plan.showing.described is not None:
            of_sample = labels[spread_positions(sample.folder.n_rows)].compute()
        drawn = labelled_sample(make_generator(request.seed), result, blocks)
        shown = plan.showing.shown(of_sample)
        findings, refits = find_out(request, plan.settings, result, drawn, shown, progress)

        table, more = sample.parser.table, ["stability"] if request.stability else []
        added = AddedColumns.beside(
            list(table.cells), result, *more, probabilities=request.probabilities
        )
        finished = finish(plan, findings, added, table)
        writer = _LabelWriter(sample.folder.schema, result.predictor, refits, added)
        progress.stage("Writing the labels")
        with destination.staged() as scratch:
            writer.write_all((scratch / "labels.parquet").absolute(), blocks, labels)
            finished.write(scratch, request.jobs)
    return finished


def _for_a_cluster(request: FitRequest) -> tuple[FitRequest, list[Note]]:
    """The request as a cluster can carry it out, and what to say of that."""
    refused = [flag(field) for field in _ONLY_IN_MEMORY if getattr(request, field)]
    if request.method in ("paper-gibbs", "paper-em"):
        refused.append(f"--method {request.method}")
    if request.estimate in ("consensus", "dahl"):
        refused.append(f"--estimate {request.estimate}")
    if str(request.file) == "-":
        refused.append("Standard input")
    if refused:
        raise ValueError(f"{refused[0]} cannot be combined with --scheduler. Leave one out.")
    if request.method != "gibbs":
        return request, []
    lengths = {"n_warmup": request.warmup, "n_draws": request.draws}
    idle = [remarks.NoDrawsOnDask(name) for name, given in lengths.items() if given is not None]
    return replace(request, method="em"), [remarks.EmUsedOnDask(), *idle]


def _check_writable(rows: pa.Table) -> None:
    """Every column is to be written back beside the labels."""
    for name in rows.column_names:
        try:
            parquet.write_table(rows.select([name]), pa.MockOutputStream())
        except pa.ArrowException as error:
            raise ValueError(
                f"Column {name!r} cannot be written back as Parquet ({error}). Save the table "
                "without it."
            ) from None


@dataclass(frozen=True)
class _LabelWriter:
    """The table's own columns never pass through pandas, so they keep their types and values."""

    schema: pa.Schema
    predictor: Predictor
    refits: Refits | None
    added: AddedColumns

    def write_all(self, folder: Path, blocks: DaskBlocks, labels: Any) -> None:
        """One file for each piece. `labels` is the Dask array that was made from these blocks."""
        folder.mkdir()
        each = zip(blocks.raw, blocks.reads, labels.to_delayed(optimize_graph=False), strict=True)
        writes = [
            dask.delayed(partial(self.write_piece, folder / f"part-{at:06d}.parquet", piece, read))(
                own
            )
            for at, (piece, read, own) in enumerate(each)
        ]
        dask.compute(writes)

    def write_piece(
        self, path: Path, piece: Piece, read: Callable[[Piece], Dataset], labels: Ints
    ) -> None:
        rows, data = piece.read(self.schema), read(piece)
        more = {"stability": self.refits.chances(data, labels).round(4)} if self.refits else {}
        no_columns = pd.DataFrame(index=range(len(rows)))
        ours = self.added.add_to(no_columns, labels, self.predictor.probabilities(data), **more)
        for name, values in ours.items():
            rows = rows.append_column(name, pa.array(values))
        parquet.write_table(rows, path)
