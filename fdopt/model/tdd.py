"""Taking turns: what full duplex is measured against."""

from typing import Any

import numpy as np


def extension(uplink: Any, downlink: Any, tdd_uplink: Any, tdd_downlink: Any) -> Any:
    """max(0, uplink / TDD uplink + downlink / TDD downlink − 1). A dead direction adds 0."""

    def share(rate: Any, best: Any) -> Any:
        return rate / np.where(best > 0, best, np.inf)

    return np.maximum(share(uplink, tdd_uplink) + share(downlink, tdd_downlink) - 1, 0)
