"""The `mixzoo` command."""

import atexit
import gc
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from mixzoo.cli.arguments import parse_arguments

_OBJECTS_BETWEEN_COLLECTIONS = 30_000


def _run(arguments: Namespace) -> int:
    from mixzoo.results.verdict import MixzooWarning  # not at the top, where --help would wait for it

    with warnings.catch_warnings(action="ignore", category=MixzooWarning):  # the summary prints them
        return arguments.run(arguments)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0, 1 if some groups of --by failed, 2 for bad input, 130 if interrupted."""
    if argv is None:  # the process is ours, and most of what it makes lives until its end
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):  # a column's name must not crash a legacy console
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(parse_arguments(sys.argv[1:] if argv is None else argv))
    except (ValueError, TypeError, OSError, FloatingPointError) as error:
        print(f"mixzoo: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("mixzoo: interrupted.", file=sys.stderr)
        return 130
