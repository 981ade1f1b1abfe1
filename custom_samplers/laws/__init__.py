"""Laws: a component's density as a function of two numbers per row, and its latent's conditional.

With r = y - location, the numbers are delta = r' inv(sigma) r and skew = r' inv(sigma) drift, and
q = drift' inv(sigma) drift. `state.LOG_DENSITY` and `state.DRAW_LATENT` give the signatures.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

Kernel = Callable[..., None]
Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Law:
    """A component's kernels, and the facts about it that decide which moves are valid."""

    log_density: Kernel
    draw_latent: Kernel | None = None
    #: Puts the sum of `log_density` in out[0], where that is much cheaper than each row's.
    log_likelihood: Kernel | None = None
    #: Whether `log_density` costs more than a look-up in a table of it; see `moves.enveloped`.
    costly: bool = False
    #: w ~ GIG(base + shape * slope), as (base, slope); None if w is not GIG.
    mixing: tuple[Triple, Triple] | None = None
    #: (a, b): a change of shape is best met by scaling sigma as (shape / (shape + b))**a, or shape**a at b = 0.
    ridge: tuple[float, float] = (0.0, 0.0)
    #: The Gibbs move for the shape given w, and the name of the prior that it needs.
    conjugate: tuple[str, Kernel] | None = None
    #: Above this q the rows determine w well, and a conjugate Gibbs move for the shape mixes unaided.
    resolved_q: float = math.inf
    #: Shapes to start from in turn, each with the E[w] that it implies, where starts decide between modes.
    restarts: tuple[tuple[float, float], ...] = ()
    #: How far the drift carries a row, per unit of w. At 0 it only reshapes the density about the location.
    drift_pull: float = 1.0
