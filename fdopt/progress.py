"""One kind of progress bar for every long run."""

import warnings
from typing import Any


def progress_bar(total: int | None, unit: str, show: bool | None) -> Any:
    """A bar on standard error. None shows it after two seconds, in a terminal or a notebook."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm

    disable = None if show is None else not show
    return tqdm(total=total, unit=unit, disable=disable, delay=0 if show else 2, leave=False)
