"""`mixzoo cluster`."""

import json
import re
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mixzoo.answers.answer import view_of
from mixzoo.cli.inputs import labels_in
from mixzoo.cli.model_flags import FORMATS, add_model_flags
from mixzoo.cli.output import beside_identifiers, results_folder
from mixzoo.cli.recording import add_recording_flags, recording_options
from mixzoo.cli.sources import read_sources
from mixzoo.cytometry.handing_back import RECIPE, copy_name, write_copies
from mixzoo.fitting.clustering import OPENING, find_clusters
from mixzoo.fitting.progress import progress_anywhere
from mixzoo.models.families import FAMILIES
from mixzoo.tables import write_csv

_RESULTS = ("assignments.csv", "clusters.csv", "fit.nc", "report.html")
_OPTIONS = ("family", "covariance", "noise", "method", "draws", "tune", "chains", "cores")


def _transform(text: str) -> str | float:
    return float(text) if re.fullmatch(r"\d+\.?\d*", text) else text


def add_cluster_flags(cluster: ArgumentParser) -> None:
    cluster.add_argument("files", type=Path, nargs="+", metavar="FILE", help=FORMATS)
    cluster.add_argument("--k", type=int, help="the number of clusters (default: found from the data)")
    cluster.add_argument(
        "--family", choices=FAMILIES, help="of the components (default: t, or one that fits much better)"
    )
    cluster.add_argument("--draws", type=int, help="per chain (default: until the clusters have converged)")
    cluster.add_argument("--tune", type=int, help="warm-up draws per chain (default: 100)")
    add_model_flags(cluster)
    fcs = cluster.add_argument_group(
        "FCS files (several files, of any kind, are samples with common clusters)"
    )
    fcs.add_argument(
        "--transform", type=_transform, help="auto (the default), logicle, arcsinh, a cofactor, or none"
    )
    fcs.add_argument("--no-compensate", action="store_true", help="ignore the files' spillover matrices")
    add_recording_flags(cluster)


def run_cluster(arguments: Namespace) -> int:
    sources = read_sources(
        arguments,
        {"--labels": arguments.labels, "--samples": arguments.samples, "--counts": arguments.counts},
    )
    contents, data = sources.contents, sources.data
    copies = [*map(copy_name, sources.fcs_files)]
    results = [*["abundance.csv"] * (sources.samples is not None), *_RESULTS]
    folder = results_folder(arguments, arguments.files, [*results, *copies])
    options = {name: getattr(arguments, name) for name in _OPTIONS} | {"random_seed": arguments.seed}
    options |= {
        "samples": sources.samples,
        "factors": "auto" if arguments.factors is None else arguments.factors,
    }
    options |= recording_options(contents.typed, data, arguments)
    if arguments.labels is not None:
        options["labels"] = labels_in(contents, arguments.labels)
    sys.stdout.flush()
    with progress_anywhere(OPENING) as update:
        found, out = find_clusters(data, arguments.k, options, update), folder.path
        update(description="Writing the results", total=None)
        if sources.panel:
            found.fit.idata.attrs[RECIPE] = json.dumps(sources.panel.recipe)
        if view_of(found).run.interrupted:
            folder.leave_unfinished()
        with folder.writing():
            found.save(out / "fit.nc")  # first: the other files can be made again from it
            write_csv(beside_identifiers(contents, data, found.assignments), out / "assignments.csv")
            write_csv(found.summary().reset_index(), out / "clusters.csv")
            if sources.samples is not None:
                write_csv(found.abundance, out / "abundance.csv")
            if copies:
                write_copies(sources.fcs_files, found.labels, sources.samples.codes, found.k, out)
            found.report(out / "report.html")
    written = [*results[:-1], *[f"{len(copies)} FCS file(s) with a cluster channel"] * bool(copies)]
    print(f"\n{found!r}\n\nWrote {', '.join(written)} in {out}\nReport: {out / 'report.html'}")
    return 130 if view_of(found).run.interrupted else 0
