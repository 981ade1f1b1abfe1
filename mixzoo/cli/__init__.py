"""The `mixzoo` command."""

import sys
import warnings
from collections.abc import Sequence

from mixzoo.cli.arguments import build_parser
from mixzoo.cli.cluster import run_cluster
from mixzoo.cli.commands import run_fit, run_predict
from mixzoo.cli.genotype import run_genotype
from mixzoo.results.verdict import MixzooWarning

_COMMANDS = {"cluster": run_cluster, "fit": run_fit, "predict": run_predict, "genotype": run_genotype}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0, 1 if some groups of --by failed, 2 for bad input, 130 if interrupted."""
    arguments = build_parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):  # a column's name must not crash a legacy console
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(action="ignore", category=MixzooWarning):  # the summary prints them
            return _COMMANDS[arguments.command](arguments)
    except (ValueError, TypeError, OSError, FloatingPointError) as error:
        print(f"mixzoo: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("mixzoo: interrupted.", file=sys.stderr)
        return 130
