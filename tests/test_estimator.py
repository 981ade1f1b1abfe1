"""MixtureClusterer."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from mixzoo import MixtureClusterer
from tests.families import two_groups


@pytest.mark.slow
def test_it_passes_the_checks_of_scikit_learn():
    shuffles = {
        "check_sample_weight_equivalence_on_dense_data": "it shuffles the rows, which changes the draws"
    }
    clusterer = MixtureClusterer(draws=50, tune=50, chains=1, cores=1)
    results = check_estimator(clusterer, expected_failed_checks=shuffles)
    assert sum(result["status"] == "passed" for result in results) > 35


def test_it_works_in_a_pipeline():
    x, z = two_groups("sal")
    frame = pd.DataFrame(x, columns=["a", "b"])
    clusterer = MixtureClusterer(2, "sal", draws=100, tune=50, random_state=0)
    pipeline = make_pipeline(StandardScaler(), clusterer).set_output(transform="pandas")
    np.testing.assert_array_equal(pipeline.fit_predict(frame), z)
    np.testing.assert_array_equal(pipeline.predict(frame), z)
    assert list(clusterer.fit_.idata.posterior["feature"]) == ["a", "b"]


def test_sample_weight_repeats_the_rows():
    x, counts = two_groups(n=40)[0], np.arange(40) % 3
    clusterer = MixtureClusterer(draws=20, tune=20, random_state=0)
    weighted = clusterer.fit(x, sample_weight=counts).score_samples(x)
    assert clusterer.labels_.shape == (40,)
    np.testing.assert_array_equal(weighted, clusterer.fit(x.repeat(counts, axis=0)).score_samples(x))
