"""fdopt paper"""

from argparse import Namespace

from fdopt.studies.paper import write_figures


def run(arguments: Namespace) -> None:
    for path in write_figures(arguments.out):
        print(path, flush=True)
