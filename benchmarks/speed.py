"""Speed and memory, as ratios to peers in the same run: `make bench`. Run nothing else meanwhile."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from skimage import data, transform
from threadpoolctl import threadpool_limits

import mixzoo
from benchmarks.clusters import clusters_against_release, large_clusterings, time_to_answer
from benchmarks.common import judged, print_table, quiet_fit, run_python, run_studies
from benchmarks.count import cost_of_a_range
from benchmarks.cytometry import large_cohort
from benchmarks.effective import effective_against_release, own_priors, per_effective_draw
from benchmarks.footprint import memory_estimates, start_up
from benchmarks.genotypes import SETTINGS, genotyping, simulate_snp
from benchmarks.peers import marginal_seconds, r_iteration, scikit_learn_iteration, side_by_side
from benchmarks.simulations import separated
from benchmarks.sweeps import ROOT, Sweeper, cost_ratio, has_family, release
from benchmarks.wide import wide_growth
from mixzoo.answers.answer import view_of
from mixzoo.custom_samplers.pilots import starting_point
from mixzoo.custom_samplers.sampler import Sampler, default_thin
from mixzoo.models.building import build_spec
from mixzoo.models.families import FAMILIES
from mixzoo.models.lowering import lower

SIZES = [(5120, 2, 3), (20480, 5, 4), (40960, 3, 20), (2000, 25, 3)]
_PER_DRAW = {"gaussian": 15, "t": 6, "laplace": 6, "gsn": 2, "sal": 2, "nig": 2, "tbc": 2}
_LARGE_FIT = """
import sys, time
from benchmarks.common import peak_gigabytes, quiet_fit
from benchmarks.simulations import separated
x = separated("t", int(sys.argv[1]), 5, 4).draw(0)[0]
began = time.perf_counter()
fit = quiet_fit(x, 4, "t", 1, {"chains": 2, "draws": 300, "cores": None})
fit.labels, fit.criteria["waic"]
print(time.perf_counter() - began, peak_gigabytes())
"""


def draw_seconds(x: np.ndarray, k: int, family: str) -> float:
    """Of `mixzoo.fit`, so storing, relabelling and diagnosing the draw are included."""
    return marginal_seconds(
        lambda draws: quiet_fit(x, k, family, 1, {"draws": draws, "tune": 50, "chains": 1, "starts": 2}),
        1000,
        1000 + max(1000, 2 * 10**8 // x.size),
    )


def per_draw(folder: Path) -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        for family in FAMILIES:
            x = separated(family, *SIZES[1]).draw(0)[0]
            ours, theirs = side_by_side(
                partial(draw_seconds, x, 4, family), partial(scikit_learn_iteration, x, 4)
            )
            yield family, 1e3 * ours, 1e3 * theirs, judged(theirs / ours, _PER_DRAW.get(family, 0))

    print_table(
        f"One more draw against one EM iteration, at {SIZES[1]}",
        ["Family", "Draw, ms", "scikit-learn, ms", "Ratio"],
        rows(),
    )


def many_components(folder: Path) -> None:
    """Overlapping groups, as under a panel's clusters. A fit's search would drown the draws, so it has none."""
    rng = np.random.default_rng(0)
    z = rng.integers(40, size=30_000)
    x = rng.normal(0, 1.5, (40, 10))[z] + rng.standard_t(8, (30_000, 10))
    problem = lower(build_spec(x, 40, "t", {}))
    sampler = Sampler(problem, 1)
    sampler.load(starting_point(problem, z, 0, rng))
    sampler.set_tuning(True)
    sampler.run(100)
    sampler.set_tuning(False)
    ours, theirs = side_by_side(
        partial(marginal_seconds, partial(sampler.run, thin=default_thin(problem)), 10, 110),
        partial(scikit_learn_iteration, x, 40),
    )
    row = 1e3 * ours, 1e3 * theirs, judged(theirs / ours, 25)
    print_table("A t draw at (30,000, 10, 40)", ["Draw, ms", "scikit-learn, ms", "Ratio"], [row])


def against_release(folder: Path) -> None:
    def rows(ours: Sweeper, theirs: Sweeper, scratch: Path) -> Iterator[tuple[Any, ...]]:
        for family in filter(partial(has_family, release()), FAMILIES):
            x = separated(family, *SIZES[1]).draw(0)[0]
            paths = [scratch / f"{name}.npy" for name in ("exact", "rounded", "censored")]
            for path, values in zip(paths, (x, x.round(2), np.maximum(x, np.median(x, axis=0))), strict=True):
                np.save(path, values)
            pairs = (paths[0], paths[0], 1.1), (paths[1], paths[1], 1.1), (paths[2], paths[0], 5)
            yield (
                family,
                *(judged(cost_ratio(ours, theirs, family, a, b), most, True) for a, b, most in pairs),
            )

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory()))
        print_table(
            f"A sweep's cost over the release's, at {SIZES[1]}",
            [
                "Family",
                "Exact",
                "Rounded to 0.01",
                "Half of all cells censored, over the release's on exact data",
            ],
            rows(Sweeper(ROOT, stack), Sweeper(release(), stack), scratch),
        )


def gaussian_peers(folder: Path) -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        for size in SIZES:
            x, k = separated("gaussian", *size).draw(0)[0], size[2]
            ours, *theirs = side_by_side(
                partial(draw_seconds, x, k, "gaussian"),
                partial(scikit_learn_iteration, x, k),
                partial(r_iteration, "mclust", x, k),
                partial(r_iteration, "bayesm", x, k),
            )
            targets = (5, 0, 0) if size == SIZES[-1] else (0, 0, 5)
            yield (
                size,
                1e3 * ours,
                *(
                    "skipped: not installed" if np.isnan(t) else judged(t / ours, target)
                    for t, target in zip(theirs, targets, strict=True)
                ),
            )

    header = ["(n, d, k)", "Draw, ms", "scikit-learn EM", "mclust EM", "bayesm sweep"]
    print_table("Gaussian: how many times a peer's iteration costs more", header, rows())


def large_data(folder: Path) -> None:
    (small, small_peak), (large, peak) = (
        map(float, run_python(_LARGE_FIT, str(n))[1].split()) for n in (100_000, 1_000_000)
    )
    rows = [
        ("100,000", small, 1.0, small_peak),
        ("1,000,000", large, judged(large / small, 12, True), judged(peak, 1.5, True)),
    ]
    print_table(
        "t, d = 5, k = 4: 2 chains of 300 draws, then labels and WAIC",
        ["Rows", "Wall time, s", "Ratio", "Peak, GB"],
        rows,
    )


def image(folder: Path) -> None:
    pixels = transform.resize(data.astronaut(), (200, 200), preserve_range=True).round()
    quiet_fit(pixels[:60], 20, "gsn", 0, {"draws": 10, "tune": 10})  # compiles

    def row(seed: int) -> tuple[object, ...]:
        began = time.perf_counter()
        view = view_of(quiet_fit(pixels, 20, "gsn", seed, {"cores": None}))
        seconds = judged(time.perf_counter() - began, 60, at_most=True)
        return seed, seconds, int((view.sizes > 0).sum()), view.diagnostics.rhat, view.converged

    print_table(
        "GSN, 40,000 pixels, k = 20, default draws, all cores",
        ["Seed", "Wall time, s", "Occupied", "Worst R-hat", "Converged"],
        map(row, range(1, 6)),
    )


def many_fits(folder: Path) -> None:
    from distributed import Client, LocalCluster

    def seconds_per_snp(workers: int, count: int = 40) -> float:
        with (
            LocalCluster(
                n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            ) as cluster,
            Client(cluster) as client,
        ):
            for size in (3 * workers, count):  # the first round starts the workers
                began = time.perf_counter()
                snps = ((key, simulate_snp(5000, key)[0]) for key in range(size))
                for _, fit in mixzoo.fit_many(snps, executor=client, progressbar=False, **SETTINGS):
                    if isinstance(fit, Exception):
                        raise fit
            return (time.perf_counter() - began) / count

    one, two = seconds_per_snp(1), seconds_per_snp(2)
    header = ["One worker, s per SNP", "Two workers", "Speed-up", "500,000 SNPs, core-hours (extrapolated)"]
    print_table(
        "fit_many on Dask, 5000 samples per SNP",
        header,
        [(one, two, judged(one / two, 1.7), round(500_000 * one / 3600))],
    )


if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for R
    with threadpool_limits(1):
        run_studies(
            __doc__,
            [
                time_to_answer,
                clusters_against_release,
                large_clusterings,
                per_draw,
                many_components,
                against_release,
                gaussian_peers,
                per_effective_draw,
                effective_against_release,
                own_priors,
                wide_growth,
                start_up,
                memory_estimates,
                cost_of_a_range,
                large_data,
                image,
                many_fits,
                genotyping,
                large_cohort,
            ],
        )
