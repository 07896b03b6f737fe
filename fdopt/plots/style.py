"""What the plots share."""

from typing import Any

from matplotlib.axes import Axes

RATE = "rate (b/s/Hz)"

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = "os^DvPX"


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # only here, so that callers with axes need no backend

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def series(index: int, *, marker: bool = True) -> dict[str, Any]:
    """A colour, a dash and a marker, so that no line depends on its colour alone."""
    style: dict[str, Any] = {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
    }
    if marker:
        style.update(marker=_MARKERS[index % len(_MARKERS)], markersize=4.5, fillstyle="none")
    return style


def plain(text: object) -> str:
    """A user's words as they are: matplotlib reads $ as mathematics, and hides a leading _."""
    words = str(text).replace("$", r"\$")
    return f" {words}" if words.startswith("_") else words


def legend_below(ax: Axes, columns: int = 3, drop: float = 0.16, **options: Any) -> None:
    narrow = {"fontsize": "small", "columnspacing": 1.0, "frameon": False}  # to fit a small panel
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -drop), ncols=columns, **narrow, **options)


def legend_under_rows(ax: Axes) -> None:
    """Half an inch under the axes, however many rows they have."""
    legend_below(ax, drop=0.5 * ax.figure.dpi / ax.bbox.height)
