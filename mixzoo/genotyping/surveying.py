"""What must be known of the whole array before a SNP is called: the prior, and each sample's copies."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mixzoo.genotyping.annotation import Annotation, unlisted
from mixzoo.genotyping.chromosomes import (
    AUTOSOME,
    PLINK_CODES,
    UNKNOWN,
    Ploidy,
    X,
    Y,
    kinds_of,
    may_be_plink_codes,
)
from mixzoo.genotyping.model import ClusterPrior
from mixzoo.genotyping.prior import BROAD, learn_prior
from mixzoo.genotyping.readings import angle_histogram, rows_by_snp
from mixzoo.genotyping.sexing import CONTRADICTS, UNCLEAR, SexEvidence, weigh_sexes
from mixzoo.genotyping.shelves import Shelves
from mixzoo.tables.names import listed

SEX_CHECK = "sex_check.csv"
_TEACHING_SNPS = 1000
_SEXING_SNPS = 400  # of each of X, Y and the autosomes
_NAMED = 10


@dataclass
class Survey:
    chromosomes: pd.Series  # by SNP
    ploidy: Ploidy
    prior: ClusterPrior = BROAD
    teachers: int = 0
    sexes: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _learn(found: Survey, shelves: Shelves, snps: np.ndarray) -> None:
    chosen, histograms = snps[:_TEACHING_SNPS], {}
    for readings in map(found.ploidy.applied, shelves.readings_of(chosen)):
        for rows in rows_by_snp(readings):
            histograms[readings["snp"][rows[0]]] = angle_histogram(readings[rows])
    if histograms:
        found.prior, found.teachers = learn_prior(np.array([histograms[code] for code in chosen]))


def _weigh(shelves: Shelves, drawn: np.ndarray, kinds: np.ndarray, prior: ClusterPrior) -> SexEvidence:
    def readings_on(kind: int) -> Iterator[np.ndarray]:
        return shelves.readings_of(drawn[kinds[drawn] == kind][:_SEXING_SNPS])

    return weigh_sexes(readings_on, len(shelves.catalogue.samples), prior)


def _stated(shelves: Shelves, annotation: Annotation) -> np.ndarray:
    given = pd.Series() if annotation.sexes is None else annotation.sexes
    return given.reindex(list(shelves.catalogue.samples)).fillna(UNKNOWN).to_numpy(int)


def _check_names(found: Survey, shelves: Shelves, annotation: Annotation) -> None:
    catalogue = shelves.catalogue
    if annotation.sexes is not None and (
        absent := unlisted(catalogue.samples, annotation.sexes.index, "sex", "samples")
    ):
        found.warnings.append(
            f"The table of sexes lacks {len(absent):,} sample(s): {listed(absent, _NAMED)}."
        )
    if annotation.manifest is None:
        return
    if absent := unlisted(catalogue.snps, annotation.manifest.index, "manifest", "SNPs"):
        found.warnings.append(
            f"The manifest lacks {len(absent):,} SNP(s), which are called with two copies unless the intensities "
            f"give their chromosome: {listed(absent, _NAMED)}."
        )
    own = np.array(catalogue.chromosomes, object)
    if moved := ((own != "") & (own != found.chromosomes.to_numpy())).sum():
        found.notes.append(
            f"The manifest and the intensities differ in the chromosome of {moved:,} SNP(s). The manifest's is used."
        )


def _report_sexes(found: Survey, sexes: pd.DataFrame) -> None:
    inferred = sexes["sex"][sexes["stated_sex"] == ""]
    if (inferred != "").any():
        found.notes.append(
            f"Sex was inferred from X and Y: {(inferred == 'F').sum():,} female and {(inferred == 'M').sum():,} male."
        )
    if wrong := sexes["sample"][sexes["flags"] == CONTRADICTS].tolist():
        found.warnings.append(
            f"The intensities of {len(wrong):,} sample(s) contradict their stated sex: {listed(wrong, _NAMED)}. "
            "They are called as stated, so check them for a mix-up."
        )
    if unclear := sexes["sample"][sexes["flags"] == UNCLEAR].tolist():
        named = listed(unclear, _NAMED) if any(unclear) else "the rows that name none"
        found.warnings.append(
            f"The sex of {len(unclear):,} sample(s) is unclear: {named}. They are called with two copies of X, "
            "and not on Y. Give their sex with --sex (sex=)."
        )


def survey(shelves: Shelves, chromosomes: pd.Series, annotation: Annotation, seed: int) -> Survey:
    # SNPs are drawn by name, so that neither the order of the rows nor the shelving matters.
    drawn = np.random.default_rng(seed).permutation(np.argsort(chromosomes.index.to_numpy(object)))
    samples, stated = list(shelves.catalogue.samples), _stated(shelves, annotation)
    is_coded = may_be_plink_codes(chromosomes)
    decoded = chromosomes.replace(PLINK_CODES) if is_coded else chromosomes
    kinds, lacks_y = kinds_of(decoded), np.zeros(len(samples), bool)
    found = Survey(chromosomes, Ploidy(kinds_of(chromosomes), stated, lacks_y))
    _check_names(found, shelves, annotation)
    _learn(found, shelves, drawn[kinds[drawn] == AUTOSOME])
    evidence = _weigh(shelves, drawn, kinds, found.prior) if np.isin(kinds, (X, Y)).any() else None
    if evidence and (evidence.is_plain or not is_coded):
        if "" in samples:  # these rows may be several samples'
            evidence.one_x[samples.index("")] = evidence.has_y[samples.index("")] = 0
        found.chromosomes, found.ploidy = decoded, Ploidy(kinds, evidence.sexes(stated), evidence.has_y < 0)
        found.sexes = evidence.table(samples, stated)
        found.notes += ["Chromosomes 23 to 26 are read as X, Y, XY and MT, as PLINK numbers them."] * is_coded
        _report_sexes(found, found.sexes)
    elif is_coded:
        found.warnings.append(
            "The chromosomes from 23 on show no difference between sexes, and are called as autosomes. "
            "If they are PLINK's numbers, write X, Y, XY and MT in their place."
        )
    if (kinds != AUTOSOME).mean() > 0.5:  # then the autosomes alone are too few to teach
        _learn(found, shelves, drawn)
    if found.teachers:
        centres = ", ".join(f"{centre:.2f}" for centre in found.prior.mean[:3])
        found.notes.append(f"{found.teachers:,} clear SNP(s) put AA, AB and BB near the angles {centres}.")
    return found
