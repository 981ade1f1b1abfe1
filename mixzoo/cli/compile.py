"""`mixzoo compile`."""

import argparse

from mixzoo.fitting.progress import progress_bar
from mixzoo.fitting.rehearsal import rehearse
from mixzoo.fitting.settings import Settings
from mixzoo.models.families import FAMILIES


def add_compile_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--family", choices=FAMILIES, help="default: every family")
    parser.add_argument("--cores", type=int, help="default: all")


def run_compile(arguments: argparse.Namespace) -> int:
    families, cores = (
        [arguments.family] if arguments.family else FAMILIES,
        Settings(cores=arguments.cores).threads,
    )
    with progress_bar("Compiling the samplers", None, True) as update:
        for done, planned in rehearse(families, cores):
            update(completed=done, total=planned)
    print("The samplers are compiled.")
    return 0
