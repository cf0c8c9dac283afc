import io
import json

import openpyxl
import pyarrow as arrow
import pyarrow.parquet as parquet
import pytest


@pytest.fixture
def decide(cli, tmp_path):
    """Runs `decide` on a file with this content. Returns its status, decisions and messages."""

    def run(content, *flags):
        (file := tmp_path / "input").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        status, out, err = cli("decide", file, *flags)
        return status, [json.loads(line) for line in out.splitlines()], err

    return run


def essentials(decisions):
    return [(d["stream"], d["id"], d["p_value"]) for d in decisions]


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell, shown in formats:
        sheet[cell].number_format = shown
    book.save(content := io.BytesIO())
    return content.getvalue()


def parquet_file(**columns):
    parquet.write_table(arrow.table(columns), content := io.BytesIO())
    return content.getvalue()
