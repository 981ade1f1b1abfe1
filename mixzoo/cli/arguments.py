"""The commands. Only the chosen one's module is imported, so none waits for another's libraries."""

import argparse
import shlex
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from typing import NoReturn

#: The command NAME is the module `mixzoo.cli.NAME`, with `add_NAME_flags(parser)` and `run_NAME(arguments)`.
COMMANDS = {
    "cluster": "find a file's groups; write assignments.csv, clusters.csv, fit.nc and report.html",
    "fit": "fit a mixture with one component per group; write assignments.csv, fit.nc and report.html",
    "predict": "assign a file's rows to the clusters of a saved fit",
    "rename": "name and join the clusters of a saved fit; write what cluster writes",
    "genotype": "call genotypes; write calls.csv, snps.csv and report.html",
    "compile": "compile the samplers ahead of their first use, on every core",
}
_READ_FILES = ("cluster", "fit", "predict", "genotype")
READING_FLAGS = {
    "sep": "the character between cells",
    "decimal": "the decimal mark, . or ,",
    "thousands": "the thousands separator",
    "encoding": "the text encoding, such as cp1252",
    "header": "the line of the column names, from 1, or none",
    "sheet": "the name or number, from 1, of an Excel sheet",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mixzoo: error: {message}. See '{self.prog} --help'.\n")


def _add_file_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace earlier results")
    group = parser.add_argument_group("reading FILE (each is detected if not given)")
    for name, meaning in READING_FLAGS.items():
        group.add_argument(f"--{name}", help=meaning)


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Their `run` is the chosen command's function."""
    parser = _Parser(
        prog="mixzoo", description="Bayesian clustering for skewed, heavy-tailed or noisy groups."
    )
    parser.add_argument("--version", action="version", version=f"mixzoo {version('mixzoo')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar=f"{{{','.join(COMMANDS)}}}")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if name == next((word for word in argv if not word.startswith("-")), None):
            module = import_module(f"mixzoo.cli.{name}")
            getattr(module, f"add_{name}_flags")(command)
            command.set_defaults(run=getattr(module, f"run_{name}"))
            if name in _READ_FILES:
                _add_file_flags(command)
    parser.set_defaults(command_line=shlex.join(["mixzoo", *(word for word in argv if word != "--force")]))
    return parser.parse_args(argv)
