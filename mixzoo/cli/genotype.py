"""`mixzoo genotype`."""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from mixzoo.cli.output import claim
from mixzoo.genotyping.entry import READING, checked_threshold, open_request
from mixzoo.genotyping.intensities import ROLES
from mixzoo.genotyping.quality import headline
from mixzoo.genotyping.running import RESULTS, UNFINISHED, genotype


def add_genotype_flags(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a long table, or an Illumina Final Report")
    parser.add_argument(
        "--threshold", type=float, default=0.95, help="a call's least probability (default: 0.95)"
    )
    for role, meaning in zip(ROLES, ("SNPs", "samples", "A's intensities", "B's intensities"), strict=True):
        parser.add_argument(f"--{role}", metavar="COLUMN", help=f"the column of {meaning} (default: by name)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to call on")
    parser.add_argument("--cores", type=int, help="default: all")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: FILE's name plus _mixzoo, in this folder"
    )


def _executor(address: str | None) -> Any:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask. Install it with: pip install 'mixzoo[dask]'") from None
    return Client(address)


def run_genotype(arguments: Namespace) -> int:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    threshold = checked_threshold(arguments.threshold)
    options = {name: given[name] for name in (*READING, "cores") if name in given}
    options |= {
        "columns": {role: given[role] for role in ROLES if role in given},
        "random_seed": arguments.seed,
    }
    source, settings = open_request(arguments.file, options)
    out = arguments.out or Path(f"{arguments.file.stem}_mixzoo")
    resuming = (out / UNFINISHED).is_dir() and not (out / RESULTS[0]).exists()
    claim(out, RESULTS, arguments.force or resuming, arguments.file)
    try:
        with _executor(arguments.scheduler) as executor:
            outcome = genotype(source, threshold, executor, out, settings)
    except KeyboardInterrupt:
        print("Run the same command again to resume.")
        raise
    for kind, texts in (("Note", outcome.notes), ("Warning", outcome.warnings)):
        for text in texts:
            print(f"{kind}: {text}")
    print(
        f"{headline(outcome.snps)}\nWrote {out / 'calls.csv'} and {out / 'snps.csv'}\nReport: {out / 'report.html'}"
    )
    return 0
