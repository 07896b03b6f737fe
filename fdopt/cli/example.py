"""fdopt example"""

from argparse import Namespace

from fdopt.cli import text
from fdopt.io import examples


def run(arguments: Namespace) -> None:
    if not arguments.list:
        print(examples.text(arguments.name), end="")
        return
    rows = [(name, examples.text(name).splitlines()[0].lstrip("# ")) for name in examples.paths()]
    print(text.table(("name", "what it shows"), rows, "<<"))
