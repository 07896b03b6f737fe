"""The words that instruments, simulators and people put over a column."""

from fdopt.io.traces.found import HERTZ


def words_of(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNITS = {
    "frequency": {name.lower(): name for name in HERTZ} | {"hertz": "Hz"},
    "phase": dict.fromkeys(words_of("deg degs degree degrees grad"), "deg")
    | dict.fromkeys(words_of("rad rads radian radians"), "rad"),
    "magnitude": dict.fromkeys(words_of("db dbm decibel decibels log mlog logm"), "dB")
    | dict.fromkeys(words_of("lin linear mlin linm u"), "linear"),
}
LOSSES = words_of(
    "loss attenuation isolation rejection suppression cancellation coupling leakage dampfung il rl "
    "iso isol atten attn sic"
)
IMMITTANCES = words_of(
    "ohm ohms kohm impedance imp resistance reactance capacitance inductance admittance "
    "conductance susceptance siemens mho mhos farad henry immittance"
)
# Symbols for the same. Beside a unit of dB they are only somebody's label.
IMMITTANCE_SYMBOLS = words_of("z zin zout zport zs zp zmag yin yout rs rp xs xp ls lp cs cp jx jb")

# A heading takes the first role for which it has a word or a unit.
ROLES = {
    "other": IMMITTANCES
    | words_of("vswr swr delay gd gdel time timestamp date temp temperature std stdev uncertainty")
    | words_of("limit subcarrier unnamed quality"),
    "phase": words_of(
        "phase phas pha phs ph phi unwrapped uph pph uphase pphase ang cang angle arg"
    ),
    "real": words_of("re real"),
    "imaginary": words_of("im imag imaginary"),
    "frequency": words_of(
        "freq freqs frequency frequencies frequenz frequence frecuencia frequenza"
    )
    | words_of("frq stimulus offset"),
    "magnitude": LOSSES
    | words_of("mag magn magnitude amplitude amp ampl abs gain level power pwr rssi modulus")
    | words_of("betrag pegel"),
}
ALONE = {  # words that mean something only as the whole heading
    "frequency": words_of("f fvec faxis"),
    "other": words_of("index idx pnt pt point points sample no nr n id row"),
    "real": words_of("i"),
    "imaginary": words_of("q"),
}
KNOWN = {word for words in (*ROLES.values(), *UNITS.values()) for word in words}

RESPONSES = words_of("response resp transfer transmission reflection residual si csi h s")
# These say that a column holds the measurement only when alone: not so in "pressure data".
GENERIC = RESPONSES | words_of(
    "data formatted raw value values val y trace trc tr ch chan channel column col var memory mem "
    "meas measured measurement sim simulated simulation result reading signal output rx axis ydata "
    "curve plot series varname wert messwert main active corrected calibrated smoothed average avg "
    "mean max hold maxhold sa clear write"
)
LISTS = words_of("axis vec vector list grid array range")  # as in f_axis
# Beside a word for a level, these leave it a response's.
OF_A_RESPONSE = words_of("path insertion return forward reverse received receive tx port of in to")
# In dB, but no response, whatever stands beside them.
OTHER_LEVELS = words_of("noise nf evm axial efficiency directivity snr sinr snir cnr dbi dbc")
