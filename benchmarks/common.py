"""What the studies share: data sets, a quiet fit, parallel maps, tables and a command line."""

import argparse
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mixzoo

#: The benchmark sets of the power exponential paper.
BENCHMARK_SETS = (
    "banknote", "bankruptcy", "body", "coffee", "crabs", "diabetes", "fvoles",
    "iris", "olive", "penguins", "wine13", "wine27", "yeast",
)  # fmt: skip
SEEDS = range(1, 6)


def labelled_set(folder: Path, name: str) -> tuple[pd.DataFrame, pd.Series]:
    table = pd.read_csv(folder / f"{name}.csv")
    return table.drop(columns="label"), table["label"]


def quiet_fit(
    x: Any, k: int, family: str, seed: int, fit: Mapping[str, Any] | None = None, **options: Any
) -> mixzoo.Fit:
    with warnings.catch_warnings(action="ignore", category=mixzoo.MixzooWarning):
        model = mixzoo.mixture(x, k, family, **options)
        return mixzoo.fit(model, **{"random_seed": seed, "progressbar": False, "cores": 1, **(fit or {})})


def quiet_select(x: Any, seed: int, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=mixzoo.MixzooWarning):
        return mixzoo.select(x, random_seed=seed, progressbar=False, **options)


def each(function: Callable[..., Any], *arguments: Iterable[Any]) -> np.ndarray:
    """`function` over every combination of the arguments, on all cores, with an axis per argument."""
    lists = [list(values) for values in arguments]
    shape = [len(values) for values in lists]
    calls = (
        delayed(function)(*(values[i] for values, i in zip(lists, index, strict=True)))
        for index in np.ndindex(*shape)
    )
    results = np.array(Parallel(n_jobs=-1)(calls))
    return results.reshape(*shape, *results.shape[1:])


def run_python(*arguments: str) -> tuple[float, str]:
    began = time.perf_counter()
    output = subprocess.run(
        [sys.executable, "-c", *arguments], capture_output=True, text=True, check=True
    ).stdout
    return time.perf_counter() - began, output


def peak_gigabytes() -> float:
    """Of this process, on Linux. Unlike ru_maxrss, VmHWM does not inherit the parent's peak."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def judged(value: float, target: float, at_most: bool = False) -> str:
    met = value <= target if at_most else value >= target
    shown = f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return shown if met else f"**{shown}, short of {target:g}**"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        print(
            "| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )


def run_studies(description: str | None, studies: Sequence[Callable[[Path], None]]) -> None:
    by_name = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data", type=Path, default=Path("../shared/data"), help="the folder of published data sets"
    )
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(by_name)}; all by default")
    arguments = parser.parse_args()
    for name in set(arguments.studies) - set(by_name):
        parser.error(f"there is no study {name!r}")
    for name in arguments.studies or by_name:
        began = time.perf_counter()
        try:
            by_name[name](arguments.data)
        except FileNotFoundError as error:
            print(
                f"\n{name} was skipped: {error.filename} is absent. Pass DATA=folder; see docs/accuracy.md."
            )
        else:
            print(f"\n({name} took {time.perf_counter() - began:.0f} s)", flush=True)
