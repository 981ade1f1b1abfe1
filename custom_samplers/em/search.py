"""Many short EM runs, then one long one, stopped by Aitken's rule."""

from collections.abc import Sequence

import numpy as np

from mixzoo.custom_samplers.design import OWN_VOLUME
from mixzoo.custom_samplers.em.climber import Climber
from mixzoo.custom_samplers.problem import Problem

_SHORT, MAX_ITERATIONS = 15, 2000
_TOLERANCE = 1e-3  # of the log-likelihood
_RUNNERS_UP = 3
RIDGE = 1e-6  # a scatter, on standardised columns, that keeps a maximum likelihood covariance invertible


def has_converged(climber: Climber) -> bool:
    """Aitken's extrapolation puts the limit within the tolerance, or the run has stalled."""
    objective = climber.objective
    if len(objective) > 10 and objective[-1] - objective[-11] < climber.stall:
        return True
    if len(objective) < 4:
        return False
    earlier, later = objective[-2] - objective[-3], objective[-1] - objective[-2]
    return later < 1e-4 * _TOLERANCE or (later < earlier and later / (1 - later / earlier) < _TOLERANCE)


def is_degenerate(climber: Climber) -> bool:
    """Whether some component has too few rows to determine the covariance that it has to itself."""
    design, counts = climber.problem.design, climber.memberships[: climber.k].sum(axis=1)
    prior = design.covariance
    if not np.isfinite(climber.objective[-1]):
        return True
    needed = (
        0.5 + (prior.volume == OWN_VOLUME)
        if prior.shared
        else design.d + 0.5
        if prior.full or prior.axes
        else 1.5
    )
    narrowest = climber.problem.parts.covariance.narrowest(climber.chain)
    unregularised = (
        prior.free and not prior.pooled and (prior.dof.min() < 0 or prior.variance_shape.min() < 0)
    )
    return bool(unregularised and (counts.min() < needed or narrowest * counts.min() < 3 * RIDGE))


def _climb(climber: Climber, iterations: int) -> Climber:
    while len(climber.objective) <= iterations and not has_converged(climber) and not is_degenerate(climber):
        climber.iterate()
    return climber


def find_mode(
    problem: Problem, sample: Problem, starts: Sequence[np.ndarray], set_back: float
) -> Climber | None:
    """The short runs use `sample`, which may have fewer rows. None if the best runs all degenerate."""
    kind = problem.parts.law.climber
    short = [_climb(kind(sample, flat, set_back), _SHORT) for flat in starts]
    sound = sorted((run for run in short if not is_degenerate(run)), key=lambda run: -run.objective[-1])
    for run in sound[:_RUNNERS_UP]:
        run = _climb(
            run if sample is problem else kind(problem, run.chain.now.flat, set_back), MAX_ITERATIONS
        )
        if not is_degenerate(run):
            return run
    return None
