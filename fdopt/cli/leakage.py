"""What fdopt solve adds for radios that leak."""

from typing import Any

import numpy as np

from fdopt.cli import text
from fdopt.model.cell.schedule import Schedule
from fdopt.model.interference import SOURCES


def details(result: Any) -> str:
    """A table of what each flow hears. Empty if nothing leaks."""
    slot = result.slots[0] if isinstance(result, Schedule) else result
    if not (np.any(slot.ms_leakage) or slot.bs_leakage):
        return ""
    heard = result.interference().drop(columns="noise_db")
    flows = heard.index.to_frame().itertuples(index=False)
    rows = [
        (*flow, *(f"{level:z.1f}" if np.isfinite(level) else "-" for level in row))
        for flow, row in zip(flows, heard.to_numpy(), strict=True)
    ]
    header = *heard.index.names, *(SOURCES.get(name, "with noise") for name in heard)
    table = text.table(header, rows, "<" * heard.index.nlevels + ">" * heard.shape[1])
    return f"Each flow hears, in dB over its noise:\n\n{table}"
