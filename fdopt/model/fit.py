"""Fitting the paper's quadratic model to other self-interference."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fdopt.errors import InputError
from fdopt.model import checks
from fdopt.model.band import Band, channels, middle
from fdopt.model.measured import IsolationSI, ResidualSI
from fdopt.model.profiles import FunctionSI, QuadraticSI, SIProfile
from fdopt.model.trace import Trace
from fdopt.units import Array, linear_to_db


@dataclass(frozen=True)
class QuadraticFit:
    """The quadratic model that is nearest to a profile.

    Attributes:
        g_m: The fitted coefficient, a linear ratio.
        error_db: The RMS difference between model and profile in dB, over the channels that are
            half a channel or more from the notch. On the notch the model is zero.
        c: The notch at which it was fitted.
    """

    g_m: float
    error_db: float
    c: float

    @property
    def profile(self) -> QuadraticSI:
        """The model, to plan on."""
        return QuadraticSI(self.g_m)


def fit_quadratic(
    source: SIProfile | Trace | Callable[[Array, float], ArrayLike],
    band: Band | int | None = None,
    *,
    c: float | None = None,
    model: str | None = None,
    digital_cancellation_db: float = 0.0,
) -> QuadraticFit:
    """The least-squares g_m, in linear power: Σ si_k·(k − c)² / Σ (k − c)⁴.

    Args:
        source: A profile, a function `(k, c)`, or a trace.
        band: A band, or the number of channels. By default the profile's own band.
        c: The notch. By default the middle of the band.
        model: What a trace measured: "isolation" (before the analogue canceller) or "residual"
            (after it). A trace with no phase can only be the second.
        digital_cancellation_db: For a trace. A profile already includes its own.
    """
    band = getattr(source, "band", None) if band is None else band
    if band is None:
        raise InputError("fit_quadratic needs the band, or the number of channels.")
    if isinstance(source, Trace):
        profile = _measured(source, band, model, digital_cancellation_db)
    elif model is not None or digital_cancellation_db:
        raise InputError("model and digital_cancellation_db are for a trace. Leave them out.")
    elif callable(source):
        profile = source if isinstance(source, SIProfile) else FunctionSI(source)
    else:
        raise InputError(f"source must be a profile, a function or a Trace, not {source!r}.")

    count = band.num_channels if isinstance(band, Band) else checks.channel_count("band", band)
    if count < 2:
        raise InputError("One channel shows no curvature to fit. Use two or more.")
    c = middle(count) if c is None else checks.notch(c, count)
    si, squares = checks.linear("ms_si", profile(channels(count), c)), (channels(count) - c) ** 2
    g_m = float(si @ squares / (squares @ squares))
    compared = (squares >= 0.25) & (g_m * squares != si)
    errors_db = linear_to_db(g_m * squares[compared]) - linear_to_db(si[compared])
    return QuadraticFit(g_m, float(np.sqrt(np.sum(errors_db**2) / np.sum(squares >= 0.25))), c)


def _measured(
    trace: Trace, band: Band | int, model: str | None, cancellation_db: float
) -> SIProfile:
    if model is None and trace.phase_deg is not None:
        raise InputError(
            f"Say what {trace.name} measured: model='isolation' for the leakage before the "
            "analogue canceller, or model='residual' for what is left after it."
        )
    kinds = {"isolation": IsolationSI, "residual": ResidualSI}
    kind = kinds[checks.choice("model", model or "residual", kinds)]
    return kind(trace, checks.instance("band", band, Band), digital_cancellation_db=cancellation_db)
