"""Each paper's main table beside ours: `make reproduce`. A shortfall is in bold."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy import misclassified, score_set, score_simulation
from benchmarks.common import (
    each,
    judged,
    labelled_set,
    print_table,
    quiet_fit,
    run_studies,
)
from benchmarks.count import galaxies
from benchmarks.power_exponential import power_exponential, power_exponential_labelled
from benchmarks.simulations import SAL_PAPER
from mixzoo.metrics import adjusted_rand_index, classification_rate, variation_of_information

SEEDS = range(1, 4)


def noise_and_laplace(folder: Path) -> None:
    table = pd.read_csv(folder / "snp_called.csv").query("label != 'NC'")
    rows = []
    for name, family, noise, paper in (
        ("Gaussian plus noise", "gaussian", True, 0.951),
        ("M-Laplace", "laplace", False, 0.992),
    ):
        rates = [
            classification_rate(snp["label"], quiet_fit(snp[["X", "Y"]], 3, family, 1, noise=noise).labels)
            for _, snp in table.groupby("snp")
        ]
        rows.append((name, paper, judged(float(np.mean(rates)), paper)))
    print_table(
        "Zhang, Swallow and Gupta: correct classification rate of genotypes",
        ["Model", "Paper's SNPs", "Ours, other SNPs"],
        rows,
    )
    print(
        "\nNot rerun: the paper's own SNP, fisheries and stereo data, and its simulations, "
        "whose settings are in a supplement."
    )


def _score_segmentation(folder: Path, priors: str | None, seed: int) -> tuple[float, float]:
    x, truth = labelled_set(folder, "segmentation")
    labels = quiet_fit((x - x.mean()) / x.std(), 4, "gsn", seed, priors=priors).labels
    return adjusted_rand_index(truth, labels), variation_of_information(truth, labels, base=2)


def geometric_skew_normal(folder: Path) -> None:
    indices, distances = np.median(
        each(partial(_score_segmentation, folder), ("paper", None), SEEDS), axis=1
    ).T
    rows = [
        ("ARI", 0.630, *(judged(index, 0.630) for index in indices)),
        ("VI, bits", 1.197, *(judged(distance, 1.197, at_most=True) for distance in distances)),
    ]
    header = ["Measure", "Paper", "Ours, its priors", "Ours, default priors"]
    print_table("Redivo, Nguyen and Gupta, Table 2: segmentation, standardised", header, rows)
    print(
        "\nNot rerun: the genomic data, the Baboon image, and the simulations, whose parameters were drawn at random."
    )


def shifted_asymmetric_laplace(folder: Path) -> None:
    means = each(score_simulation, SAL_PAPER, ["mcmc"], range(5)).mean(axis=(1, 2))
    rows = [
        (f"Simulation {number + 1}", paper, judged(round(means[number], 2), paper))
        for number, paper in enumerate((1.0, 0.97, 0.87, 1.0))
    ]
    rows.append(
        (
            "yeast",
            0.81,
            judged(round(np.median(each(partial(score_set, folder, "sal", "yeast"), SEEDS)[:, 0]), 2), 0.81),
        )
    )
    print_table(
        "Fang, Franczak and Subedi, Tables 5 and 9: ARI (ours: k given, 5 replicates of n = 500)",
        ["Data", "Paper", "Ours"],
        rows,
    )


def _misclassified(folder: Path, model: tuple[str, dict[str, float]], name: str) -> float:
    x, truth = labelled_set(folder, name)
    options = {
        "priors": model[1],
        "covariance": "VVV",
        "resolution": 0,
        "shared": ["nu", "lam"] if model[0] == "tbc" else None,
    }
    labels = quiet_fit(x, truth.nunique(), model[0], 1, {"method": "em"}, **options).labels
    return misclassified(truth, labels)


def box_cox_t(folder: Path) -> None:
    models = {
        "Box-Cox t": ("tbc", {}),
        "t": ("t", {}),
        "Box-Cox normal": ("tbc", {"nu": np.inf}),
        "normal": ("gaussian", {}),
    }
    ours = each(partial(_misclassified, folder), models.values(), ("bankruptcy", "crabs"))
    rows = [
        (name, paper[0], judged(found[0], paper[0], True), paper[1], judged(found[1], paper[1], True))
        for name, paper, found in zip(models, ((10, 14), (18, 15), (11, 69), (21, 58)), ours, strict=True)
    ]
    print_table(
        "Lo and Gottardo, Table 1: rows misclassified by EM, VVV",
        ["Model", "Bankruptcy, paper", "Ours", "Crabs, paper", "Ours"],
        rows,
    )
    print("\nNot rerun: the simulations, which start from fitted parameters that the paper does not print.")


if __name__ == "__main__":
    run_studies(
        __doc__,
        [
            noise_and_laplace,
            geometric_skew_normal,
            shifted_asymmetric_laplace,
            power_exponential,
            power_exponential_labelled,
            box_cox_t,
            galaxies,
        ],
    )
