"""Results as JSON."""

import json
from typing import Any

from fdopt.errors import InputError
from fdopt.io import files, nested
from fdopt.model import checks
from fdopt.model.allocation import Allocation


def save_result(result: Allocation, path: files.PathLike) -> None:
    """Write `result.to_dict()` as JSON. An interrupted write leaves the old file as it was."""
    files.write_text(path, as_json(checks.instance("result", result, Allocation).to_dict()))


def load_result(path: files.PathLike) -> Any:
    """Read what `save_result` or `fdopt solve --json` wrote.

    Returns:
        An `Allocation`, or a list of them if the file is from `--method all`.
    """
    path = files.as_path(path)
    try:
        stored = nested.from_json(files.read_text(path), path)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not whole JSON ({error.msg}). Save it again."
        ) from None
    try:
        if isinstance(stored, list):
            return [Allocation.from_dict(item) for item in stored]
        return Allocation.from_dict(stored)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def as_json(plain: Any) -> str:
    return json.dumps(plain, indent=1, allow_nan=False) + "\n"
