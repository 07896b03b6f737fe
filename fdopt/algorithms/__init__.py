"""The searches, a folder each, and their front doors. This file loads no numpy, for `--help`."""

# Each method, with the options that it reads. It passes over those of the others.
LINK_METHODS = {
    "acs": (
        "c",
        "solver",
        "delta_c",
        "epsilon",
        "sweep",
        "conditions",
        "solver_options",
        "progress",
        "start",
    ),
    "global": ("c", "gap", "absolute_gap", "time_limit", "solver", "progress", "start"),
    "high-sinr": ("c",),
    "equal": ("c",),
}
CELL_METHODS = {
    "global": ("gap", "time_limit", "progress", "start"),
    "greedy": (),
    "schedule": ("gap", "absolute_gap", "time_limit", "solver", "progress"),
}
METHODS = tuple(LINK_METHODS | CELL_METHODS)
