import pytest

from hfdp.cli import table_input
from hfdp.cli.requests import ReadingFlags


@pytest.fixture
def opened(tmp_path):
    """Open text or bytes as the command would, under a name that tells nothing."""

    def open_content(content, *wanted, **flags):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return table_input.open_table(path, list(wanted), ReadingFlags(**flags))

    return open_content


@pytest.fixture
def noted():
    """The notes of one class that a parser has made."""
    return lambda parser, kind: [note for note in parser.table.notes if isinstance(note, kind)]
