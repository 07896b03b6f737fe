"""Figures as files."""

from typing import TYPE_CHECKING

from fdopt.errors import InputError
from fdopt.io import files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg")


def new_figure(width: float, height: float) -> "Figure":
    """A figure that needs no screen."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def check_destination(path: files.PathLike) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    target = files.as_path(path)
    if target.suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot draw into {target}. End its name with {', '.join(SUFFIXES)}.")
    files.check_folder(target)


def save_figure(figure: "Figure", path: files.PathLike) -> None:
    with files.replacing(path) as temporary:
        figure.savefig(temporary, dpi=130)
