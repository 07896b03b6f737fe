"""The words that instruments, simulators and people put over a column."""

from fdopt.io.traces.found import HERTZ


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNITS = {
    "frequency": {name.lower(): name for name in HERTZ} | {"hertz": "Hz"},
    "phase": dict.fromkeys(_words("deg degs degree degrees grad"), "deg")
    | dict.fromkeys(_words("rad rads radian radians"), "rad"),
    "magnitude": dict.fromkeys(_words("db dbm decibel decibels log mlog logm"), "dB")
    | dict.fromkeys(_words("lin linear mlin linm u"), "linear"),
}
LOSSES = _words(
    "loss attenuation isolation rejection suppression cancellation coupling leakage dampfung il rl "
    "iso isol atten attn sic"
)
IMMITTANCES = _words(
    "ohm ohms kohm impedance imp resistance reactance capacitance inductance admittance "
    "conductance susceptance siemens mho mhos farad henry immittance"
)
# Symbols for the same. Beside a unit of dB they are only somebody's label.
IMMITTANCE_SYMBOLS = _words("z zin zout zport zs zp zmag yin yout rs rp xs xp ls lp cs cp jx jb")

# A heading takes the first role for which it has a word or a unit.
ROLES = {
    "other": IMMITTANCES
    | _words("vswr swr delay gd gdel time timestamp date temp temperature std stdev uncertainty")
    | _words("limit subcarrier unnamed quality"),
    "phase": _words("phase phas pha phs ph phi unwrapped uph pph uphase pphase ang cang angle arg"),
    "real": _words("re real"),
    "imaginary": _words("im imag imaginary"),
    "frequency": _words("freq freqs frequency frequencies frequenz frequence frecuencia frequenza")
    | _words("frq stimulus offset"),
    "magnitude": LOSSES
    | _words("mag magn magnitude amplitude amp ampl abs gain level power pwr rssi modulus")
    | _words("betrag pegel"),
}
ALONE = {  # words that mean something only as the whole heading
    "frequency": _words("f fvec faxis"),
    "other": _words("index idx pnt pt point points sample no nr n id row"),
    "real": _words("i"),
    "imaginary": _words("q"),
}
KNOWN = {word for words in (*ROLES.values(), *UNITS.values()) for word in words}

RESPONSES = _words("response resp transfer transmission reflection residual si csi h s")
# These say that a column holds the measurement only when alone: not so in "pressure data".
GENERIC = RESPONSES | _words(
    "data formatted raw value values val y trace trc tr ch chan channel column col var memory mem "
    "meas measured measurement sim simulated simulation result reading signal output rx axis ydata "
    "curve plot series varname wert messwert main active corrected calibrated smoothed average avg "
    "mean max hold maxhold sa clear write"
)
LISTS = _words("axis vec vector list grid array range")  # as in f_axis
# In dB, but no response.
OTHER_LEVELS = _words("noise nf evm axial efficiency directivity")
