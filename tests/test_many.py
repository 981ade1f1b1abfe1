"""fit_many."""

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice

import numpy as np
import pytest
from distributed import Client, LocalCluster

import mixzoo
from benchmarks.genotypes import SETTINGS, simulate_snp
from mixzoo.studies import many

SNPS = {f"rs{number}": simulate_snp(300, number)[0] for number in range(12)}
OPTIONS = SETTINGS | {"progressbar": False}


def draws(outcomes):
    return {key: fit.idata.posterior["mu"].values.tobytes() for key, fit in outcomes}


@pytest.fixture(scope="module")
def serial():
    return draws(mixzoo.fit_many(SNPS, cores=1, **OPTIONS))


def test_results_do_not_depend_on_the_executor_or_the_order(serial):
    assert draws(mixzoo.fit_many(reversed(SNPS.items()), cores=2, **OPTIONS)) == serial
    with ThreadPoolExecutor(2) as threads:
        assert draws(mixzoo.fit_many(SNPS, executor=threads, **OPTIONS)) == serial
    same_data = draws(mixzoo.fit_many({"other key": SNPS["rs0"]}, cores=1, **OPTIONS))
    assert same_data["other key"] != serial["rs0"]


def test_nothing_is_lost_when_a_dask_worker_dies(serial):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        outcomes = mixzoo.fit_many(SNPS, executor=client, **OPTIONS)
        early = list(islice(outcomes, 3))
        os.kill(next(iter(client.run(os.getpid).values())), 9)
        late = list(outcomes)
    assert len(early + late) == len(SNPS) and draws(early + late) == serial


def test_input_is_streamed_and_a_bad_set_does_not_stop_the_rest():
    taken = count()
    endless = ((key, [[np.inf]] if key == 1 else SNPS["rs0"]) for key in taken)
    with ThreadPoolExecutor(1) as thread:
        outcomes = dict(islice(mixzoo.fit_many(endless, executor=thread, **OPTIONS), 4))
    assert isinstance(outcomes.pop(1), ValueError) and all(
        isinstance(fit, mixzoo.Fit) for fit in outcomes.values()
    )
    assert next(taken) < 10


def test_a_rerun_resumes_and_never_passes_off_another_fit(serial, tmp_path, monkeypatch):
    list(islice(mixzoo.fit_many(SNPS, cores=1, out=tmp_path, **OPTIONS), 5))
    assert len(list(tmp_path.iterdir())) == 5
    fitted, fit_spec = [], many.fit_spec
    monkeypatch.setattr(many, "fit_spec", lambda *arguments: fitted.append(1) or fit_spec(*arguments))
    assert draws(mixzoo.fit_many(SNPS, cores=1, out=tmp_path, **OPTIONS)) == serial and len(fitted) == 7
    outcomes = dict(
        mixzoo.fit_many({"rs0": SNPS["rs1"], "../up": SNPS["rs1"]}, cores=1, out=tmp_path, **OPTIONS)
    )
    assert isinstance(outcomes["rs0"], FileExistsError) and len(list(tmp_path.iterdir())) == 13


@pytest.mark.parametrize("shares", [(1, 0, 0), (0, 0, 1), (0.8, 0.2, 0), (0, 0.3, 0.7), (0.9, 0.095, 0.005)])
def test_spare_genotypes_stay_empty(shares):
    snps = {seed: simulate_snp(1000, seed, shares) for seed in range(5)}
    for seed, fit in mixzoo.fit_many(
        {seed: angles for seed, (angles, _) in snps.items()}, cores=1, **OPTIONS
    ):
        assert set(fit.labels) == set(snps[seed][1]) and np.mean(fit.labels == snps[seed][1]) > 0.995
