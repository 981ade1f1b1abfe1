"""MixtureClusterer."""

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from mixzoo import MixtureClusterer
from tests.families import two_groups


def test_it_passes_the_checks_of_scikit_learn():
    results = check_estimator(MixtureClusterer(draws=50, tune=50, chains=1, cores=1))
    assert sum(result["status"] == "passed" for result in results) > 35


def test_it_works_in_a_pipeline():
    x, z = two_groups("sal")
    frame = pd.DataFrame(x, columns=["a", "b"])
    clusterer = MixtureClusterer(2, "sal", draws=100, tune=50, random_state=0)
    pipeline = make_pipeline(StandardScaler(), clusterer).set_output(transform="pandas")
    np.testing.assert_array_equal(pipeline.fit_predict(frame), z)
    np.testing.assert_array_equal(pipeline.predict(frame), z)
    assert list(clusterer.fit_.idata.posterior["feature"]) == ["a", "b"]
