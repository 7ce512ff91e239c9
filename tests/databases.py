"""Databases to run exported SQL in, and an awkward table for it. Servers listen on loopback."""

import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

ODD_VALUES = np.array(
    [
        "O'Brien",
        'say "hi"',
        "a\\'); DROP TABLE t; --",
        "née",
        "nee",
        "NÉE ",
        "c:\\new\\",
        "1%\n${x}",
    ],
    dtype=object,
)
SCALE = np.array(["never", "rarely", "sometimes", "often", "always"], dtype=object)


def awkward_table(seed, n_rows=400):
    """Every column tells a little of four synthetic segments, and has gaps."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(4, size=n_rows)

    def codes(count):
        sure = rng.random(n_rows) < 0.6
        return np.where(
            sure, rng.permutation(count)[truth % count], rng.integers(count, size=n_rows)
        )

    table = pd.DataFrame(
        {
            'the "best" `income`]': rng.lognormal(truth / 2, 0.6) * 1e-5,
            "owner's\\name": ODD_VALUES[codes(8)],
            "select": (rng.normal(truth % 2, 0.5) * 10).round(1).astype(np.float32),
            "how often": SCALE[codes(5)],
            "tier": pd.Categorical(10 * codes(3)),
            "flag": pd.array(codes(2) == 1, dtype="boolean"),
            7: pd.array(rng.poisson(3 * (truth // 2) + 1), dtype="Int64"),
        }
    )
    gaps = rng.random(table.shape) < 0.25 * rng.random((4, table.shape[1]))[truth]
    return table.mask(gaps), np.where(rng.random(n_rows) < 0.35 + 0.1 * truth, "f", "m")


@dataclass(frozen=True)
class Database:
    """`mark` stands for a parameter, and `quote` surrounds a name. `single` is a 32-bit float."""

    dialect: str
    connection: object
    mark: str = "?"
    quote: str = '"'
    single: str = "REAL"

    def run(self, table, expression):
        """The expression's value in each row. The table is loaded without any code of ours."""
        table = table.assign(row_place=np.arange(len(table)))
        columns = (f"{self._quoted(name)} {self._type(cells)}" for name, cells in table.items())
        rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        cursor = self.connection.cursor()
        cursor.execute("DROP TABLE IF EXISTS t")
        cursor.execute(f"CREATE TABLE t ({', '.join(columns)})")
        for first in range(0, len(rows), 100):
            batch = rows[first : first + 100]
            marks = ", ".join([f"({', '.join([self.mark] * table.shape[1])})"] * len(batch))
            values = [v.item() if isinstance(v, np.generic) else v for row in batch for v in row]
            cursor.execute(f"INSERT INTO t VALUES {marks}", values)
        cursor.execute(f"SELECT {expression} FROM t ORDER BY row_place")
        return np.array([value for (value,) in cursor.fetchall()])

    def _quoted(self, name):
        return self.quote + str(name).replace(self.quote, 2 * self.quote) + self.quote

    def _type(self, cells):
        if cells.dtype == np.float32:
            return self.single
        kind = pd.api.types.infer_dtype(cells.dropna().astype(object))
        types = {"integer": "BIGINT", "floating": "DOUBLE PRECISION", "boolean": "BOOLEAN"}
        return types.get(kind, "TEXT")


@contextmanager
def sqlite():
    with closing(sqlite3.connect(":memory:")) as connection:
        yield Database("sqlite", connection)


@contextmanager
def duckdb():
    import duckdb

    with duckdb.connect(config={"threads": 1}) as connection:
        yield Database("duckdb", connection)


@contextmanager
def postgres():
    import psycopg

    programs = _program("initdb", "/usr/lib/postgresql/*/bin", "postgresql").parent
    with _scratch() as (folder, port, start):
        start(
            programs / "initdb", "-D", folder / "data", "-U", "test", "-A", "trust", "-E", "UTF8"
        ).wait()
        start(
            programs / "postgres",
            "-D",
            folder / "data",
            "-h",
            "127.0.0.1",
            "-p",
            port,
            "-k",
            folder,
        )
        address = f"host=127.0.0.1 port={port} user=test dbname=postgres"
        with _patiently(lambda: psycopg.connect(address, autocommit=True)) as connection:
            yield Database("postgres", connection, mark="%s")


@contextmanager
def mariadb():
    import pymysql

    server = _program("mariadbd", "/usr/sbin", "mariadb-server")
    with _scratch() as (folder, port, start):
        data = "--no-defaults", f"--datadir={folder / 'data'}"
        start("mariadb-install-db", *data, "--auth-root-authentication-method=normal").wait()
        address = "--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder / 'socket'}"
        start(server, *data, *address, "--character-set-server=utf8mb4")
        login = {"host": "127.0.0.1", "port": port, "user": "root", "database": "test"}
        with _patiently(lambda: pymysql.connect(**login, autocommit=True)) as connection:
            yield Database("mysql", connection, mark="%s", quote="`", single="FLOAT")


def _program(name, folders, package):
    found = shutil.which(name) or max(Path("/").glob(f"{folders[1:]}/{name}"), default=None)
    if found is None:
        raise RuntimeError(f"{name} is not installed. On Debian: apt-get install {package}")
    return Path(found)


@contextmanager
def _scratch():
    """A folder, a free port, and a way to start programs that are stopped at the end."""
    # Neither server will run as root.
    user, started = "nobody" if os.geteuid() == 0 else None, []
    with tempfile.TemporaryDirectory() as folder:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if user:
            shutil.chown(folder, user)

        def start(*words):
            started.append(subprocess.Popen(list(map(str, words)), user=user, cwd=folder))
            return started[-1]

        try:
            yield Path(folder), port, start
        finally:
            for process in started:
                process.terminate()
                process.wait(60)


def _patiently(connect):
    for _ in range(150):
        try:
            return connect()
        except Exception:  # Each driver has errors of its own.
            time.sleep(0.2)
    return connect()
