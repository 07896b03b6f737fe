"""Run the benchmarks, and print their report as Markdown."""

import argparse
import importlib
from collections.abc import Iterator
from pathlib import Path

from fdopt.io import files
from fdopt.studies.environment import environment, one_line

NAMES = (
    "algorithm_1",
    "terms",
    "proof",
    "proof_terms",
    "scaling",
    "cells",
    "schedules",
    "modems",
    "antennas",
    "time_limits",
    "solvers",
    "commands",
    "reading",
    "gains",
    "studies",
)

PREFACE = """# Benchmarks

`make benchmarks` measures everything on this page and rewrites it. It takes about 20 minutes on
two cores. Times vary from run to run and from machine to machine, so speed targets are ratios
within one run. Unless a section says otherwise, kernels are compiled and caches are warm.
"""


def report(names: list[str]) -> Iterator[str]:
    yield f"Measured on: {one_line(environment())}.\n"
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        title, method = str(module.__doc__).split("\n\n", 1)
        yield f"## {title.rstrip('.')}\n\n`python -m benchmarks {name}`\n\n{method}"
        yield from (f"{part}\n" for part in module.run())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(NAMES)} (default: all)")
    parser.add_argument("--out", type=Path, help="also write the report to this page")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")

    parts = [PREFACE]
    for part in report(arguments.names or list(NAMES)):
        print(part, flush=True)
        parts.append(part)
    if arguments.out:
        files.write_text(arguments.out, "\n".join(parts))


if __name__ == "__main__":
    main()
