"""A study's table on disk: CSV that grows by a whole line for each finished row."""

import codecs
import csv
import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from filelock import FileLock, Timeout

from fdopt.errors import InputError
from fdopt.io import files, tables
from fdopt.studies.arguments import Stored, column
from fdopt.studies.digests import Digests
from fdopt.studies.recipe import DIGEST_LENGTH
from fdopt.studies.rows import NUMBERS, RESULTS, StudyRow

FORMAT_VERSION = 2
_CHECKS = ("argument_types", "link_digest", "terms_digest")
OWN_COLUMNS = ("method", *RESULTS, *_CHECKS, "format_version", "recipe")
_COLUMNS = {
    1: (
        *("method", "rate", "uplink_rate", "downlink_rate", "objective_value", "extension", "c"),
        *("full_duplex_channels", "upper_bound", "gap", "seconds", "status", "error", "warnings"),
        *("format_version", "recipe"),
    ),
    FORMAT_VERSION: OWN_COLUMNS,
}
_FLOATS = (*NUMBERS, "seconds")


class StoredRow(NamedTuple):
    arguments: dict[str, Stored]
    method: str
    row: StudyRow
    recipe: str

    @classmethod
    def of(cls, names: list[str], cells: list[str], version: int) -> "StoredRow":
        """Raises ValueError if the cells are damaged. A column that `version` lacks is empty."""
        own = dict.fromkeys(OWN_COLUMNS, "")
        own.update(zip(_COLUMNS[version], cells[len(names) :], strict=True))
        numbers = [float(own[name]) if own[name] else None for name in _FLOATS]
        texts = (tables.text_of(own[name]) for name in RESULTS[len(_FLOATS) :])
        kinds = own["argument_types"].split() if version > 1 else [""] * len(names)
        typed = zip(names, kinds, strict=True)
        arguments = {name: Stored(kind, cells[at]) for at, (name, kind) in enumerate(typed)}
        row = StudyRow([*numbers, *texts], Digests(own["link_digest"], own["terms_digest"]))
        return cls(arguments, tables.text_of(own["method"]), row, own["recipe"])

    def cells(self) -> list[str]:
        stored = self.arguments.values()
        own = self.method, *self.row.results, " ".join(one.kind for one in stored)
        last = *self.row.digests, str(FORMAT_VERSION), self.recipe
        return [*(one.cell for one in stored), *map(tables.cell, own), *last]


def load_study(path: files.PathLike) -> pd.DataFrame:
    """Read a table that `run_study` or `fdopt study` stored, finished or not."""
    names, stored = read(files.as_path(path))
    try:
        arguments = {name: column([one.arguments[name] for one in stored]) for name in names}
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}. Correct or delete that row.") from None
    return frame(arguments, [one.method for one in stored], [one.row.results for one in stored])


def frame(
    arguments: dict[str, list[Any]], methods: list[str], results: list[list[Any]]
) -> pd.DataFrame:
    table = pd.DataFrame(results, columns=list(RESULTS)).astype(dict.fromkeys(_FLOATS, float))
    return pd.concat([pd.DataFrame({**arguments, "method": methods}), table], axis=1)


def read(path: Path) -> tuple[list[str], list[StoredRow]]:
    """The arguments' names and the whole rows. A last line that was cut short is left out."""
    header, *lines = _lines(path) or [[]]

    def is_whole(cells: list[str]) -> bool:
        return len(cells) == len(header) and len(cells[-1]) == DIGEST_LENGTH

    if "format_version" in header:
        for cells in filter(is_whole, lines):
            found = cells[header.index("format_version")]
            if found.isdecimal() and found not in map(str, _COLUMNS):
                raise InputError(
                    f"{path}: format_version is {found!r}, and this fdopt reads versions up to "
                    f"{FORMAT_VERSION}. Upgrade fdopt."
                )
    version = next((v for v, own in _COLUMNS.items() if tuple(header[-len(own) :]) == own), None)
    if version is None:
        raise InputError(
            f"{path} is not a study table as this fdopt writes them: its columns differ. "
            "Choose another file, or undo what a spreadsheet changed in it."
        )
    if lines and not is_whole(lines[-1]):
        lines.pop()
    names, stored = [*map(tables.text_of, header[: -len(_COLUMNS[version])])], []
    for number, cells in enumerate(lines, 2):
        with suppress(ValueError):
            if is_whole(cells) and cells[-2] == str(version):
                stored.append(StoredRow.of(names, cells, version))
                continue
        raise InputError(f"{path}, line {number}: this row is damaged. Delete it, and run again.")
    return names, stored


def _lines(path: Path) -> list[list[str]]:
    try:
        # An incremental decoder lets the file end in the middle of a character.
        text = codecs.getincrementaldecoder("utf-8-sig")().decode(path.read_bytes())
    except UnicodeDecodeError:
        raise InputError(
            f"{path} is not a study table in UTF-8. Save it as UTF-8, or choose another file."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    limit = csv.field_size_limit(2**31 - 1)  # a grid value may be a long array
    try:
        return [row for row in csv.reader(io.StringIO(text, newline="")) if "".join(row).strip()]
    except csv.Error:
        return []
    finally:
        csv.field_size_limit(limit)


def is_blank(path: Path, header: list[str]) -> bool:
    """Whether there is nothing to resume: no file, or no more than a piece of this header."""
    if not path.exists():
        return True
    written = tables.line(header).encode()
    return path.stat().st_size <= len(written) and written.startswith(path.read_bytes())


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Two runs on one table would double its rows. The lock dies with its process.

    It lies beside the table itself, whatever links lead there. Its file is deleted while it is
    held: filelock turns down a file that was deleted after it opened it.
    """
    files.check_folder(path)
    table = Path(os.path.realpath(path))  # unlike resolve, this never raises on a loop of links
    lock = FileLock(table.with_name(f".{table.name}.lock"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another study is writing {path}. Wait, or choose another file."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write beside {path}: {error.strerror}. Choose another folder."
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


@contextmanager
def appending(path: Path) -> Iterator[Callable[[Iterable[str]], None]]:
    with path.open("a", encoding="utf-8", errors="replace", newline="") as file:

        def append(cells: Iterable[str]) -> None:
            file.write(tables.line(cells))
            file.flush()

        yield append
        os.fsync(file.fileno())
