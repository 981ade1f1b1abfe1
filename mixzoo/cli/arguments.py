"""The command line's flags."""

import argparse
import csv
import re
from importlib.metadata import version
from pathlib import Path
from typing import NoReturn

from mixzoo.cli.genotype import add_genotype_flags
from mixzoo.cli.means import add_means_flags
from mixzoo.cli.recording import add_recording_flags
from mixzoo.models.families import FAMILIES
from mixzoo.models.structures import STRUCTURES

_FORMATS = "CSV, TSV, text, Excel, Parquet or FCS"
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


def _component_counts(text: str) -> list[int]:
    match = re.fullmatch(r"(\d+)(?:-(\d+))?", text.strip())
    if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= 10_000:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number of at least 1, such as 3, or a range, such as 1-6"
        )
    return list(range(int(match[1]), int(match[2] or match[1]) + 1))


def _transform(text: str) -> str | float:
    return float(text) if re.fullmatch(r"\d+\.?\d*", text) else text


def _names(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading FILE (each is detected if not given)")
    for name, meaning in READING_FLAGS.items():
        group.add_argument(f"--{name}", help=meaning)


def _add_model_flags(parser: argparse.ArgumentParser) -> None:
    """Those that `cluster` and `fit` share."""
    parser.add_argument("--columns", type=_names, help="a,b,c (default: the measurements)")
    parser.add_argument("--labels", metavar="COLUMN", help="a column of known groups, blank where unknown")
    parser.add_argument("--samples", metavar="COLUMN", help="each row's sample, which gets its own weights")
    parser.add_argument(
        "--covariance", help=f"one of {', '.join(STRUCTURES)} (default: pooled; cluster takes factor if wide)"
    )
    parser.add_argument("--factors", type=int, help="with --covariance factor: how many (default: learned)")
    parser.add_argument("--noise", action="store_true", help="add a uniform component for outliers")
    parser.add_argument("--method", choices=("mcmc", "em"), default="mcmc", help="em gives a point estimate")
    parser.add_argument("--chains", type=int, default=4, help="default: 4")
    parser.add_argument("--cores", type=int, help="default: all")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: FILE's name plus _mixzoo, in this folder"
    )


def _add_cluster_flags(cluster: argparse.ArgumentParser) -> None:
    cluster.add_argument("files", type=Path, nargs="+", metavar="FILE", help=_FORMATS)
    cluster.add_argument("--k", type=int, help="the number of clusters (default: found from the data)")
    cluster.add_argument(
        "--family", choices=FAMILIES, help="of the components (default: t, or one that fits much better)"
    )
    cluster.add_argument("--draws", type=int, help="per chain (default: until the clusters have converged)")
    cluster.add_argument("--tune", type=int, help="warm-up draws per chain (default: 100)")
    _add_model_flags(cluster)
    fcs = cluster.add_argument_group(
        "FCS files (several files, of any kind, are samples with common clusters)"
    )
    fcs.add_argument(
        "--transform", type=_transform, help="auto (the default), logicle, arcsinh, a cofactor, or none"
    )
    fcs.add_argument("--no-compensate", action="store_true", help="ignore the files' spillover matrices")


def _add_fit_flags(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("file", type=Path, metavar="FILE", help=_FORMATS)
    fit.add_argument(
        "--k", type=_component_counts, help="components: 3, or a range such as 1-6 (default: select from 1-9)"
    )
    fit.add_argument("--family", choices=FAMILIES, help="default: t for a given --k, else selected")
    fit.add_argument("--by", metavar="COLUMN", help="one fit for each value of this column")
    fit.add_argument(
        "--draws",
        type=int,
        help="per chain (default: 1000, or 300 above 250 columns, and more sweeps if nearly converged)",
    )
    fit.add_argument(
        "--tune",
        type=int,
        help="warm-up sweeps per chain (default: half the default draws, or as many as --draws, up to 1000)",
    )
    add_means_flags(fit)
    _add_model_flags(fit)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mixzoo", description="Bayesian clustering for skewed, heavy-tailed or noisy groups."
    )
    parser.add_argument("--version", action="version", version=f"mixzoo {version('mixzoo')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{cluster,fit,predict,genotype}")
    cluster = commands.add_parser(
        "cluster", help="find a file's groups; write assignments.csv, clusters.csv, fit.nc and report.html"
    )
    _add_cluster_flags(cluster)
    add_recording_flags(cluster)
    fit = commands.add_parser(
        "fit",
        help="fit a mixture with one component per group; write assignments.csv, fit.nc and report.html",
    )
    _add_fit_flags(fit)
    add_recording_flags(fit)
    predict = commands.add_parser("predict", help="assign a file's rows to the clusters of a saved fit")
    predict.add_argument("fit", type=Path, metavar="FIT", help="a fit.nc")
    predict.add_argument("file", type=Path, metavar="FILE", help="with the columns that were fitted")
    predict.add_argument("--out", type=Path, metavar="FILE", help="default: print the CSV")
    genotype = commands.add_parser(
        "genotype", help="call genotypes; write calls.csv, snps.csv and report.html"
    )
    add_genotype_flags(genotype)
    for command in (cluster, fit, predict, genotype):
        command.add_argument("--force", action="store_true", help="replace earlier results")
        _add_reading_flags(command)
    return parser
