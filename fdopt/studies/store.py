"""A study's table on disk: CSV that grows by a whole line for each finished row."""

import codecs
import csv
import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from fdopt.errors import InputError
from fdopt.io import files, tables
from fdopt.studies.recipe import DIGEST_LENGTH
from fdopt.studies.rows import NUMBERS, RESULTS

FORMAT_VERSION = 1
OWN_COLUMNS = ("method", *RESULTS, "format_version", "recipe")
_FLOATS = (*NUMBERS, "seconds")


def load_study(path: files.PathLike) -> pd.DataFrame:
    """Read a table that `run_study` or `fdopt study` stored, finished or not."""
    header, stored = read(files.as_path(path))
    count = len(header) - len(OWN_COLUMNS)
    arguments = {
        tables.text_of(name): _typed([row[column] for row in stored])
        for column, name in enumerate(header[:count])
    }
    methods = [tables.text_of(row[count]) for row in stored]
    return frame(arguments, methods, [results_of(row) for row in stored])


def frame(
    arguments: dict[str, list[Any]], methods: list[str], results: list[list[Any]]
) -> pd.DataFrame:
    table = pd.DataFrame(results, columns=list(RESULTS)).astype(dict.fromkeys(_FLOATS, float))
    return pd.concat([pd.DataFrame({**arguments, "method": methods}), table], axis=1)


def results_of(row: list[str]) -> list[Any]:
    cells = row[-len(RESULTS) - 2 : -2]
    numbers = [float(cell) if cell else None for cell in cells[: len(_FLOATS)]]
    return [*numbers, *map(tables.text_of, cells[len(_FLOATS) :])]


def _typed(cells: list[str]) -> list[Any]:
    truth = {"True": True, "False": False}.__getitem__
    for kind in (int, float, truth, tables.text_of):
        with suppress(ValueError, KeyError):
            return [kind(cell) if cell else None for cell in cells]
    return cells


def read(path: Path) -> tuple[list[str], list[list[str]]]:
    """The header and the whole rows. A last line that was cut short is left out."""
    try:
        # An incremental decoder lets the file end in the middle of a character.
        text = codecs.getincrementaldecoder("utf-8-sig")().decode(path.read_bytes())
    except UnicodeDecodeError:
        raise InputError(
            f"{path} is not a study table in UTF-8. Save it as UTF-8, or choose another file."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        header, *stored = [
            row for row in csv.reader(io.StringIO(text, newline="")) if "".join(row).strip()
        ] or [[]]
    except csv.Error:
        header, stored = [], []
    if tuple(header[-len(OWN_COLUMNS) :]) != OWN_COLUMNS:
        raise InputError(
            f"{path} is not a study table as this fdopt writes them: its columns differ. "
            "Choose another file, or undo what a spreadsheet changed in it."
        )

    def is_whole(row: list[str]) -> bool:
        return len(row) == len(header) and len(row[-1]) == DIGEST_LENGTH

    if stored and not is_whole(stored[-1]):
        stored.pop()
    for number, row in enumerate(stored, 2):
        if is_whole(row) and row[-2] != str(FORMAT_VERSION):
            raise InputError(
                f"{path}, line {number}: format_version is {row[-2]!r}, and this fdopt reads "
                f"version {FORMAT_VERSION}. Upgrade fdopt."
            )
        if not is_whole(row) or not _has_numbers(row):
            raise InputError(
                f"{path}, line {number}: this row is damaged. Delete it, and run again."
            )
    return header, stored


def _has_numbers(row: list[str]) -> bool:
    try:
        results_of(row)
    except ValueError:
        return False
    return True


def is_blank(path: Path, header: list[str]) -> bool:
    """Whether there is nothing to resume: no file, or no more than a piece of this header."""
    if not path.exists():
        return True
    written = tables.line(header).encode()
    return path.stat().st_size <= len(written) and written.startswith(path.read_bytes())


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Two runs on one table would double its rows. The lock dies with its process."""
    files.check_folder(path)
    lock = FileLock(path.with_name(f".{path.name}.lock"), timeout=0)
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
