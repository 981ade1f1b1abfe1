"""`mixzoo genotype`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mixzoo.cli.cohort import executor_at
from mixzoo.genotyping.columns import ROLES
from mixzoo.genotyping.plink import PLINK_FILES
from mixzoo.genotyping.quality import headline
from mixzoo.genotyping.request import READING, open_request
from mixzoo.genotyping.running import genotype, results_folder
from mixzoo.genotyping.surveying import SEX_CHECK

_MEANINGS = ("SNPs", "samples", "A's intensities", "B's intensities", "angles", "A plus B", "chromosomes")


def add_genotype_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="a long table or an Illumina Final Report, or several",
    )
    parser.add_argument(
        "--threshold", type=float, default=0.95, help="a call's least probability (default: 0.95)"
    )
    for role, meaning in zip(ROLES, _MEANINGS, strict=True):
        parser.add_argument(f"--{role}", metavar="COLUMN", help=f"the column of {meaning} (default: by name)")
    parser.add_argument(
        "--sex", type=Path, metavar="FILE", help="a table of sample and sex (default: inferred from X and Y)"
    )
    parser.add_argument(
        "--manifest",
        type=Path,
        metavar="FILE",
        help="a table of snp, chromosome and position, and optionally allele_a and allele_b",
    )
    parser.add_argument("--plink", action="store_true", help="also write calls.bed, calls.bim and calls.fam")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to call on")
    parser.add_argument("--cores", type=int, help="default: all")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: FILE's name plus _mixzoo, in this folder"
    )


def run_genotype(arguments: Namespace) -> int:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    options = {name: given[name] for name in (*READING, "cores") if name in given}
    options |= {
        "columns": {role: given[role] for role in ROLES if role in given},
        "random_seed": arguments.seed,
    }
    request = open_request(
        arguments.files, arguments.threshold, arguments.sex, arguments.manifest, arguments.plink, options
    )
    out = arguments.out or Path(f"{arguments.files[0].stem}_mixzoo")
    folder = results_folder(out, request, arguments.force, arguments.command_line)
    try:
        with executor_at(arguments.scheduler) as executor:
            outcome = genotype(request, executor, folder)
    except KeyboardInterrupt:
        print("Run the same command again to resume.")
        raise
    for kind, texts in (("Note", outcome.notes), ("Warning", outcome.warnings)):
        for text in texts:
            print(f"{kind}: {text}")
    names = [
        "calls.csv",
        "snps.csv",
        *[SEX_CHECK] * (outcome.sexes is not None),
        *PLINK_FILES * request.plink,
    ]
    print(headline(outcome.snps))
    print(f"Wrote {', '.join(str(out / name) for name in names[:-1])} and {out / names[-1]}")
    print(f"Report: {out / 'report.html'}")
    return 0
