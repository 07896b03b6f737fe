"""What a real modem makes of an SINR."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdopt.errors import InputError
from fdopt.model import checks

# By the QAM's order: the gap that fits NR's table at 10% block errors, and the bits of its highest
# entry in 3GPP TS 38.214.
NR = {64: (2.6, 5.5547), 256: (2.7, 7.4063)}
MAX_GAP_DB = 100


@dataclass(frozen=True)
class Modem:
    """The rate of one stream on one channel, in b/s/Hz. By default it is Shannon's.

        rate = efficiency · min(log2(1 + SINR / gap), max_bits)

    Attributes:
        snr_gap_db: How much more SNR the code needs than Shannon's limit: 10·log10 gap.
        max_bits: What the highest modulation and code rate carry, in bits per symbol.
        efficiency: The part of the symbols that is left by pilots and control, in (0, 1].
    """

    snr_gap_db: float = 0.0
    max_bits: float = np.inf
    efficiency: float = 1.0

    def __post_init__(self) -> None:
        gap_db, bits = checks.loss_db("snr_gap_db", self.snr_gap_db), np.inf
        if gap_db > MAX_GAP_DB:
            raise InputError(f"snr_gap_db is {gap_db:g}. Give decibels: real codes need 1 to 10.")
        if not (isinstance(self.max_bits, numbers.Real) and self.max_bits == np.inf):
            bits = checks.number("max_bits", self.max_bits, "positive")
        if bits in (64, 256, 1024, 4096):
            raise InputError(
                f"max_bits is {bits:g}, which looks like the order of a QAM. That carries at most "
                f"{np.log2(bits):g} bits per symbol. Give those, or use Modem.nr(qam=256)."
            )
        if (efficiency := checks.number("efficiency", self.efficiency, "positive")) > 1:
            raise InputError(
                f"efficiency is {efficiency:g}, over 1. Give a fraction, not a percentage."
            )
        checks.settle(self, snr_gap_db=gap_db, max_bits=bits, efficiency=efficiency)

    @property
    def _is_shannon(self) -> bool:
        """Whether it only divides the gain."""
        return self.max_bits == np.inf and self.efficiency == 1

    @classmethod
    def nr(cls, qam: int = 256) -> "Modem":
        """A fit to 5G NR's table of modulations and codes, up to 64-QAM or 256-QAM.

        Its `efficiency` is 1. Use `dataclasses.replace` to take off pilots and control.
        """
        if not isinstance(qam, numbers.Real) or qam not in NR:
            raise InputError(
                f"qam is {qam!r}, but NR's tables are fitted for 64 and 256. For another, give "
                "snr_gap_db and max_bits."
            )
        return cls(*NR[qam])


SHANNON = Modem()


def stored_modem(stored: Mapping[str, Any]) -> Modem:
    """JSON has no infinity, so there a missing cap is null."""
    return Modem(**{**stored, "max_bits": stored["max_bits"] or np.inf})
