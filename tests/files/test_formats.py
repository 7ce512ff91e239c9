"""Every compression is read, and every other known format is read or named."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from hfdp._archive import write_archive

FRAME = pd.DataFrame({"sex": list("fmfm"), "age": [30.5, 41, 52, 63]})
TEXT = FRAME.to_csv(index=False).encode()


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(data, name="folder/t", method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, data)
    return buffer.getvalue()


def tarred(data, names=("./._t", "./t"), **options):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w", **options) as archive:
        for name in names:
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def arrow_stream(buffer):
    table = pa.table(FRAME)
    with pa.ipc.new_stream(buffer, table.schema) as writer:
        writer.write(table)


def assert_is_frame(parser):
    assert parser.categories("sex").tolist() == FRAME["sex"].tolist()
    assert parser.numbers("age").tolist() == FRAME["age"].tolist()


PACKERS = {
    **{f"bz2 -{n}": partial(bz2.compress, compresslevel=n) for n in range(1, 10)},
    "gzip": gzip.compress,
    "xz": partial(lzma.compress, preset=0),
    "lzma": partial(lzma.compress, format=lzma.FORMAT_ALONE, preset=0),
    "zstd": partial(pa.compress, codec="zstd", asbytes=True),
    "lz4": partial(pa.compress, codec="lz4", asbytes=True),
    "zip": zipped,
    "zip with bz2": partial(zipped, method=zipfile.ZIP_BZIP2),
    "tar": tarred,
    "GNU tar.gz": lambda data: gzip.compress(tarred(data, format=tarfile.GNU_FORMAT)),
    "zip in gzip": lambda data: gzip.compress(zipped(data)),
}
WORKBOOK = saved(partial(FRAME.to_excel, index=False))


@pytest.mark.parametrize("packer", PACKERS)
def test_each_compression_is_read(opened, packer):
    assert_is_frame(opened(PACKERS[packer](TEXT)))
    assert_is_frame(opened(PACKERS[packer](WORKBOOK)))


@pytest.mark.parametrize("packer", ["bz2 -1", "gzip", "xz", "zstd", "lz4"])
def test_every_part_is_read_and_a_cut_is_noticed(opened, packer):
    pack = PACKERS[packer]
    assert_is_frame(opened(pack(TEXT[:20]) + pack(TEXT[20:])))
    with pytest.raises(ValueError, match="cut short"):
        opened(pack(TEXT)[:-6])


def test_archives_that_hide_the_table_are_refused(opened):
    with pytest.raises(ValueError, match=r"2 files \('a', 'b'\)"):
        opened(tarred(TEXT, ["a", "b"]))
    content = TEXT
    for _ in range(6):
        content = gzip.compress(content)
    with pytest.raises(ValueError, match="5 times"):
        opened(content)


@pytest.mark.parametrize("write", [FRAME.to_feather, FRAME.to_orc, arrow_stream])
def test_arrow_and_orc_are_read(opened, write):
    assert_is_frame(opened(saved(write)))
    with pytest.raises(ValueError, match=r"(Arrow|ORC) file cannot be read"):
        opened(saved(write)[:-40])


ARFF = """% Synthetic
@RELATION people
@attribute 'first name' string
@ATTRIBUTE store {1, 2, 3}
@attribute age numeric

@data
'O\\'Neil, A', 1, 30.5
% between the rows
"B",3,?
"""


def test_arff_is_read_with_its_categories(opened):
    parser = opened(ARFF)
    assert parser.table.cells["first name"].tolist() == ["O'Neil, A", "B"]
    assert parser.census("store").n_words == 2
    np.testing.assert_array_equal(parser.numbers("age"), [30.5, np.nan])
    assert parser.table.where(1) == "line 10"


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        FRAME.to_sql("people", connection)
        return connection.serialize()


NAMED = {
    "pickle": pickle.dumps(FRAME),
    "SQLite": database(),
    "NumPy array": saved(lambda file: np.save(file, np.ones(3))),
    "NumPy archive": saved(lambda file: np.savez(file, a=np.ones(3))),
    "RDS": gzip.compress(b"X\n\0\0\0\3\0\4\3\1"),
    "RData": bz2.compress(b"RDX3\nX\n\0\0\0\3"),
    "Avro": b"Obj\1\4\x14avro.codec",
    "HDF5": b"\x89HDF\r\n\x1a\n\0\0",
    "PDF": b"%PDF-1.7\n%\xe2\xe3",
    "Word": zipped("", "word/document.xml"),
    "Numbers": zipped("", "Index/Document.iwa"),
    "HTML": FRAME.to_html(),
    "XML": FRAME.to_xml(parser="etree"),
    "7z": b"7z\xbc\xaf\x27\x1c\0\4",
    "RAR": b"Rar!\x1a\7\1\0",
    "sparse ARFF": ARFF + "{1 3}\n",
}


@pytest.mark.parametrize("name", NAMED)
def test_what_is_not_read_is_named(opened, name):
    with pytest.raises(ValueError, match=f"The file is .*{name}"):
        opened(NAMED[name])


def test_a_saved_model_is_named(opened, tmp_path):
    write_archive(tmp_path / "model.hfdp", "model", [np.ones(2)])
    with pytest.raises(ValueError, match="saved hfdp model"):
        opened((tmp_path / "model.hfdp").read_bytes())


@pytest.mark.parametrize("name", ["ORCID", "PAR1", "BZh9", "FEA1", "<18", "<id>", "$FL2"])
def test_a_first_name_is_no_signature(opened, name):
    assert list(opened(f"{name},b\n1,2\n").table.cells) == [name, "b"]
