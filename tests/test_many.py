"""fit_many."""

import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from itertools import count, islice

import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from distributed import Client, LocalCluster
from joblib.externals import loky

import mixzoo
from benchmarks.genotypes import SETTINGS, simulate_snp
from mixzoo.studies import many
from mixzoo.studies.workers import run_jobs

SNPS = {f"rs{number}": simulate_snp(300, number)[0] for number in range(12)}
OPTIONS = SETTINGS | {"progressbar": False}


def draws(outcomes):
    return {key: fit.idata.posterior["mu"].values.tobytes() for key, fit in outcomes}


@pytest.fixture(scope="module")
def serial():
    return draws(mixzoo.fit_many(SNPS, cores=1, **OPTIONS))


@pytest.mark.slow
def test_results_do_not_depend_on_the_executor_or_the_order(serial):
    assert draws(mixzoo.fit_many(reversed(SNPS.items()), cores=1, **OPTIONS)) == serial
    with ThreadPoolExecutor(2) as threads:
        assert draws(mixzoo.fit_many(SNPS, executor=threads, **OPTIONS)) == serial
    same_data = draws(mixzoo.fit_many({"other key": SNPS["rs0"]}, cores=1, **OPTIONS))
    assert same_data["other key"] != serial["rs0"]


@pytest.mark.slow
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


class Fatal:
    """Data that kills the worker that receives it."""

    def __reduce__(self):
        return os._exit, (1,)


def check_only_the_fatal_job_fails(serial, **options):
    healthy = list(SNPS.items())
    outcomes = list(mixzoo.fit_many([*healthy[:2], ("fatal", Fatal()), *healthy[2:]], **OPTIONS, **options))
    failed = {key: outcome for key, outcome in outcomes if isinstance(outcome, Exception)}
    assert list(failed) == ["fatal"] and isinstance(failed["fatal"], BrokenExecutor)
    assert len(outcomes) == len(SNPS) + 1 and draws(pair for pair in outcomes if pair[0] != "fatal") == serial


@pytest.mark.slow
def test_only_the_job_that_kills_its_worker_fails(serial):
    check_only_the_fatal_job_fails(serial, cores=2)


@pytest.mark.slow
def test_the_fits_outlive_a_users_broken_pool(serial):
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(mixzoo.MixzooWarning, match="executor lost a worker"),
    ):
        check_only_the_fatal_job_fails(serial, executor=pool)


@pytest.mark.filterwarnings("ignore:The executor lost a worker")
@pytest.mark.parametrize("own_pool", [False, True])
def test_jobs_in_flight_beside_fatal_ones_still_finish(own_pool):
    def job(key, seconds):  # local, so that it is sent by value and the workers need not import mixzoo
        time.sleep(seconds)
        return os._exit(1) if key in (1, 9) else key

    items = [(key, 0.02) for key in range(12)]
    outcomes = list(run_jobs(items, job, loky.ProcessPoolExecutor(2) if own_pool else None, 2))
    assert sorted(key for key, outcome in outcomes if outcome == key) == [0, *range(2, 9), 10, 11]
    assert sorted(key for key, outcome in outcomes if isinstance(outcome, BrokenExecutor)) == [1, 9]


def test_input_is_streamed_and_a_bad_set_does_not_stop_the_rest():
    taken = count()
    endless = ((key, [[np.inf]] if key == 1 else SNPS["rs0"]) for key in taken)
    with ThreadPoolExecutor(1) as thread:
        outcomes = dict(islice(mixzoo.fit_many(endless, executor=thread, **OPTIONS), 4))
    assert isinstance(outcomes.pop(1), ValueError) and all(
        isinstance(fit, mixzoo.Fit) for fit in outcomes.values()
    )
    assert next(taken) < 10


@pytest.mark.slow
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


TABLE = pd.DataFrame(np.random.default_rng(0).lognormal(size=(40, 2)).round(1), columns=["a", "b"])
SMALL = {
    "k": 2,
    "draws": 10,
    "tune": 10,
    "chains": 1,
    "starts": 1,
    "random_seed": 1,
    "labels": ["x"] + [None] * 39,
}


def fit_one(out, data=TABLE, **changes):
    return next(mixzoo.fit_many({"one": data}, out=out, cores=1, progressbar=False, **SMALL | changes))[1]


def saved_file(out, **changes):
    assert isinstance(fit_one(out, **changes), mixzoo.Fit)
    (path,) = out.iterdir()
    return path


def test_a_rerun_names_whatever_differs_from_the_saved_fit(tmp_path):
    path = saved_file(tmp_path, family="gsn")
    content = path.read_bytes()
    options = {"resolution": 0.5, "origin": 0, "tune": 11, "thin": 2, "starts": 2, "random_seed": 2}
    options |= {"store_latents": True, "labels": ["y"] + [None] * 39, "noise": True}
    changes = {name: {name: value} for name, value in options.items()} | {
        "column names": {"data": TABLE.rename(columns=str.upper)},
        "row names": {"data": TABLE.set_axis(range(1, 41))},
    }
    for name, change in changes.items():
        outcome = fit_one(tmp_path, family="gsn", **change)
        assert isinstance(outcome, FileExistsError) and f"differs in {name})" in str(outcome), name
    for same in ({"resolution": "auto", "origin": "mean"}, {"random_seed": None}, {"tune": np.int64(10)}):
        assert isinstance(fit_one(tmp_path, family="gsn", **same), mixzoo.Fit)
    assert path.read_bytes() == content


def test_a_rerun_knows_its_fit_whatever_the_rows_and_groups_are_named(tmp_path):
    days = pd.date_range("2020-01-01", periods=40, tz="UTC")
    for place, index in enumerate(
        [days, pd.interval_range(0, 40), pd.MultiIndex.from_arrays([days, TABLE.a])]
    ):
        request = {"data": TABLE.set_axis(index), "labels": [days[0]] + [None] * 39}
        saved_file(tmp_path / str(place), **request)
        assert isinstance(fit_one(tmp_path / str(place), **request), mixzoo.Fit)


@pytest.mark.slow
def test_a_rerun_tells_apart_custom_priors_that_print_alike(tmp_path):
    saved_file(tmp_path, priors={"nu": pm.Weibull.dist(2, 10)})
    assert isinstance(fit_one(tmp_path, priors={"nu": pm.Weibull.dist(2, 10)}), mixzoo.Fit)
    assert "differs in priors" in str(fit_one(tmp_path, priors={"nu": pm.Weibull.dist(2, 10.001)}))


def test_a_fit_of_a_newer_format_is_kept_and_one_cut_short_is_made_again(tmp_path):
    path = saved_file(tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["mixzoo_format_version"] = 99
    content = path.read_bytes()
    outcome = fit_one(tmp_path)
    assert isinstance(outcome, FileExistsError) and "Upgrade mixzoo" in str(outcome)
    assert path.read_bytes() == content
    for length in (0, len(content) // 2):
        path.write_bytes(content[:length])
        assert isinstance(fit_one(tmp_path), mixzoo.Fit) and mixzoo.load(path).k == 2


def test_a_fit_that_another_program_has_locked_is_kept(tmp_path):
    path = saved_file(tmp_path)
    identity = path.stat().st_ino
    hold = "import sys, h5py; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input(); file.close()"
    with subprocess.Popen(
        [sys.executable, "-c", hold, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        outcome = fit_one(tmp_path)
        other.communicate(b"\n")
    assert isinstance(outcome, FileExistsError) and "Close any program" in str(outcome)
    assert path.stat().st_ino == identity and isinstance(fit_one(tmp_path), mixzoo.Fit)


def test_a_fit_that_another_run_saves_meanwhile_is_kept(tmp_path, monkeypatch):
    def fit_after_another_run(*arguments):
        monkeypatch.undo()
        fit_one(tmp_path, k=3)
        return many.fit_spec(*arguments)

    monkeypatch.setattr(many, "fit_spec", fit_after_another_run)
    assert isinstance(fit_one(tmp_path), FileExistsError)
    assert mixzoo.load(next(tmp_path.iterdir())).k == 3


@pytest.mark.parametrize("shares", [(1, 0, 0), (0, 0, 1), (0.8, 0.2, 0), (0, 0.3, 0.7), (0.9, 0.095, 0.005)])
def test_spare_genotypes_stay_empty(shares):
    snps = {seed: simulate_snp(1000, seed, shares) for seed in range(5)}
    for seed, fit in mixzoo.fit_many(
        {seed: angles for seed, (angles, _) in snps.items()}, cores=1, **OPTIONS
    ):
        assert set(fit.labels) == set(snps[seed][1]) and np.mean(fit.labels == snps[seed][1]) > 0.995
