"""The flags that `cluster` and `fit` share."""

import argparse
import csv
from pathlib import Path

from mixzoo.models.structures import STRUCTURES

FORMATS = "CSV, TSV, text, Excel, Parquet or FCS"


def column_list(text: str) -> list[str]:
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--columns", type=column_list, help="a,b,c (default: the measurements)")
    parser.add_argument(
        "--categorical", type=column_list, default=[], metavar="A,B", help="columns to cluster as categories"
    )
    parser.add_argument("--labels", metavar="COLUMN", help="a column of known groups, blank where unknown")
    parser.add_argument("--samples", metavar="COLUMN", help="each row's sample, which gets its own weights")
    parser.add_argument(
        "--covariance", help=f"one of {', '.join(STRUCTURES)} (default: pooled; cluster takes factor if wide)"
    )
    parser.add_argument("--factors", type=int, help="with --covariance factor: how many (default: learned)")
    parser.add_argument(
        "--select-columns",
        action=argparse.BooleanOptionalAction,
        help="let a column be the same in all groups (default: cluster does if some look like noise)",
    )
    parser.add_argument("--noise", action="store_true", help="add a uniform component for outliers")
    parser.add_argument("--method", choices=("mcmc", "em"), default="mcmc", help="em gives a point estimate")
    parser.add_argument("--chains", type=int, default=4, help="default: 4")
    parser.add_argument("--cores", type=int, help="default: all")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: FILE's name plus _mixzoo, in this folder"
    )
