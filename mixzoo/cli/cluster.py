"""`mixzoo cluster`."""

import sys
from argparse import Namespace
from pathlib import Path

from mixzoo.answers.answer import view_of
from mixzoo.cli.inputs import measurements, read_file
from mixzoo.cli.output import beside_identifiers, claim
from mixzoo.fitting.clustering import OPENING, find_clusters
from mixzoo.fitting.progress import progress_anywhere
from mixzoo.tables import write_csv

_RESULTS = ("assignments.csv", "clusters.csv", "fit.nc", "report.html")
_OPTIONS = ("family", "covariance", "noise", "method", "draws", "tune", "chains", "cores")


def run_cluster(arguments: Namespace) -> int:
    source, *others = arguments.files
    if others:
        raise ValueError("Give one file at a time.")
    table = read_file(source, arguments, sys.stdout)
    data = measurements(table, arguments.columns, {"--labels": arguments.labels})
    out = arguments.out or Path(f"{source.stem}_mixzoo")
    claim(out, _RESULTS, arguments.force, source)
    options = {name: getattr(arguments, name) for name in _OPTIONS} | {"random_seed": arguments.seed}
    if arguments.labels is not None:
        options["labels"] = table[arguments.labels].to_numpy()
    sys.stdout.flush()
    with progress_anywhere(OPENING) as update:
        found = find_clusters(data, arguments.k, options, update)
        update(description="Writing the results", total=None)
        found.save(out / "fit.nc")  # first: the other files can be made again from it
        write_csv(beside_identifiers(table, data.columns, found.assignments), out / "assignments.csv")
        write_csv(found.summary().reset_index(), out / "clusters.csv")
        found.report(out / "report.html")
    print(f"\n{found!r}\n\nWrote {', '.join(_RESULTS[:-1])} in {out}\nReport: {out / 'report.html'}")
    return 130 if view_of(found).run.interrupted else 0
