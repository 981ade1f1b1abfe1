"""EM's step for the coefficients and a sigma that is stored as a matrix."""

import numpy as np

from mixzoo.custom_samplers.em import maximisation
from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.em.covariances import maximise_covariances
from mixzoo.custom_samplers.em.expectation import RowTerms, expected_moments


def regress(climber: Climber, terms: list[RowTerms]) -> None:
    chain, dof, scatter = climber.chain, np.empty(climber.k), np.empty(climber.chain.now.sigma.shape)
    for j in range(climber.k):
        moments = expected_moments(chain, j, terms[j], climber.memberships[j])
        with_prior, observations = maximisation.with_prior(chain, j, moments)
        before = chain.now.coefficients[:, j].copy()
        maximisation.maximise_coefficients(chain, j, with_prior)
        if not climber.keeps_clear_of_rows(j):
            chain.now.coefficients[:, j] = before
            maximisation.maximise_coefficients(chain, j, with_prior, hold_location=True)
        dof[j] = moments[0, 1] + observations
        scatter[j] = maximisation.residual_scatter(with_prior, chain.now.coefficients[:, j])
    maximise_covariances(chain, dof, scatter)
