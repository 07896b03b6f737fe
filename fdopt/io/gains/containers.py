"""Opening a file of gains: text, which may be gzipped, a workbook's sheet, or an array."""

import csv
import gzip
import io
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdopt.errors import InputError, suggest
from fdopt.io import files, variables
from fdopt.io.gains.found import Request
from fdopt.io.gains.text import is_value

_NAME_LISTS = ("names", "nodes", "labels", "handsets", "node_names")
_MAX_SHEET_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Container:
    data: str | np.ndarray
    name: str = ""  # of the sheet or variable, which may state the unit
    labels: list[str] | None = None  # of an array's nodes


def opened(request: Request) -> Container:
    path, data = request.path, files.read_bytes(request.path)
    if data.startswith(b"\x1f\x8b"):
        data = _unzipped(request, data)
    if data.startswith(b"\x93NUMPY"):
        return _variable(request, {"": _npy(request, data)})
    if variables.is_binary(path, data):
        return _variable(request, variables.read(path, data))
    if data.startswith(b"PK\3\4"):
        return _sheet(request, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked workbook. Save it as a plain .xlsx or CSV.")
    return Container(files.as_text(data, path))


def _unzipped(request: Request, data: bytes) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(files.MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise _damaged(request, "gzip", error) from None
    if len(data) > files.MAX_FILE_BYTES:
        raise InputError(
            f"{request.path} unpacks to more than {files.MAX_FILE_BYTES // 10**6} MB. Keep only "
            "the rows of the cell's nodes."
        )
    return data


def _damaged(request: Request, kind: str, error: Exception) -> InputError:
    return InputError(
        f"{request.path} cannot be read as {kind} ({error}). It may be truncated or damaged: copy "
        "or save it again."
    )


def _npy(request: Request, data: bytes) -> np.ndarray:
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header raises what Python's parser does
        raise _damaged(request, "an array of plain numbers", error) from None


def _chosen(request: Request, names: list[str], kind: str) -> str:
    wanted = request.variable
    if not names:
        raise InputError(f"{request.path} has no {kind} of numbers. Save the gains in one.")
    if wanted is None and len(names) > 1:
        raise InputError(
            f"{request.path} has several {kind}s. Set variable to one of these: {', '.join(names)}."
        )
    if names == [""] and wanted is not None:
        raise InputError(f"{request.path} holds one array, with no name. Leave variable out.")
    if wanted is not None and wanted not in names:
        raise InputError(f"{request.path} has no {kind} {wanted!r}. {suggest(wanted, names)}")
    return wanted or names[0]


def _variable(request: Request, arrays: variables.Arrays) -> Container:
    labels = next((name for name in arrays if name.lower() in _NAME_LISTS), None)
    numeric = [
        name
        for name, values in arrays.items()
        if values.dtype.kind in "iufc" and values.size > 1 and name != labels
    ]
    name = _chosen(request, numeric, "array")
    values = arrays[name].squeeze()
    return Container(
        values.astype(complex if values.dtype.kind == "c" else float),
        name.rpartition(".")[2],
        None if labels is None else [as_cell(one).strip() for one in arrays[labels].flat],
    )


def as_cell(value: Any) -> str:
    """A value as text. A whole number has no point, since it may be a node's name."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())


def _sheet(request: Request, data: bytes) -> Container:
    """As text, with a line for each row."""
    try:
        sheets, formulas = (_sheets(data, computed) for computed in (True, False))
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise _damaged(request, "an .xlsx workbook", error) from None
    numeric = [name for name, rows in sheets.items() if any(map(_has_a_number, rows))]
    name = _chosen(request, numeric or list(sheets), "sheet")
    for number, (row, written) in enumerate(zip(sheets[name], formulas[name], strict=True), 1):
        if any(cell is None and source for cell, source in zip(row, written, strict=True)):
            raise InputError(
                f"{request.path}, line {number}: a formula has no stored value. Open the workbook "
                "in a spreadsheet and save it, or write numbers."
            )
    text, width = io.StringIO(), max(map(len, sheets[name]), default=0)
    rows = ([*map(as_cell, row), *[""] * (width - len(row))] for row in sheets[name])
    csv.writer(text, delimiter=";", lineterminator="\n").writerows(rows)
    return Container(text.getvalue(), name)


def _has_a_number(row: list[Any]) -> bool:
    return any(is_value(as_cell(cell)) for cell in row)


def _sheets(data: bytes, computed: bool) -> dict[str, list[list[Any]]]:
    """Each cell's stored value, or else whether anything is written in it."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 5 * files.MAX_FILE_BYTES:
            raise ValueError("it unpacks to more than 1 GB")
    sheets: dict[str, list[list[Any]]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state a size that would cut the table short
            sheets[sheet.title], count = [], 0
            for row in sheet.iter_rows():
                if (count := count + len(row) + 1) > _MAX_SHEET_CELLS:
                    raise ValueError(f"a sheet has more than {_MAX_SHEET_CELLS:,} cells")
                sheets[sheet.title].append([_held(cell, computed) for cell in row])
    return sheets


def _held(cell: Any, computed: bool) -> Any:
    if not computed:
        return cell.value is not None
    # A formula that gave empty text has been computed, and has the type of text.
    return "" if cell.value is None and cell.data_type == "str" else cell.value
