"""A result's labelled lines, as text and as HTML."""

import html
from collections.abc import Iterator
from itertools import groupby

Lines = Iterator[tuple[str, str]]


class Summarised:
    """A result that shows its `_lines` in a terminal and in a notebook."""

    def _lines(self) -> Lines:
        raise NotImplementedError

    def __repr__(self) -> str:
        lines = list(self._lines())
        width = max(len(label) for label, _ in lines)
        return "\n".join(f"{label:<{width}}  {text}" for label, text in lines)

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in self._lines()
        )
        # The classes keep a notebook's MathJax away from dollar signs in users' names.
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'


def ranges(numbers: tuple[int, ...], most: int = 8) -> str:
    """(1, 2, 3, 7) as '1-3, 7'."""
    groups = groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in group] for _, group in groups]
    parts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(parts[:most]) + (f", … ({len(numbers)} in all)" if len(parts) > most else "")
