"""What a fit says about itself, in plain words."""

import warnings
from collections.abc import Iterable

import numpy as np

from mixzoo.models.spec import Spec
from mixzoo.results.diagnostics import MAX_RHAT, Diagnostics
from mixzoo.results.run import Run


class MixzooWarning(UserWarning):
    """The fit was made, but something about it or its data needs a look."""


def issue_warnings(texts: Iterable[str]) -> None:
    """Attributed to the user's call of the function that calls this."""
    for text in texts:
        warnings.warn(text, MixzooWarning, stacklevel=3)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def title(spec: Spec) -> str:
    name = spec.family.title[0].upper() + spec.family.title[1:]
    return (
        f"{name} mixture{' with noise' * spec.noise}, k = {spec.k}, {spec.covariance} covariance, "
        f"on {_count(spec.n, 'row')} x {_count(spec.d, 'column')}"
    )


def em_verdict(run: Run) -> str:
    if run.settled:
        return "Converged: EM reached an optimum. It is a point estimate, with no measure of uncertainty."
    return "Not converged: EM stopped before it reached an optimum. Try a simpler model, or MCMC."


def chain_verdict(run: Run, found: Diagnostics, chains: int) -> str:
    if not run.settled:
        return "Not converged: the chains never finished tuning. Run the fit again."
    if np.isnan(found.rhat):
        return "Not converged: there are too few draws to tell. Use at least a few hundred."
    if np.isinf(found.ess):
        return "Converged: nothing varies between the draws."
    figures = f"worst R-hat {found.rhat:.3f}, lowest effective sample size {found.ess:,.0f}"
    subject = "the chains" if chains > 1 else "the halves of the chain"
    if found.passed:
        return f"Converged: {subject} agree ({figures})."
    if found.rhat > MAX_RHAT:
        return (
            f"Not converged: {subject} disagree about {found.least_agreed} ({figures}). "
            "Try more draws or a larger thin; if that does not help, a smaller k or another family."
        )
    return f"Not converged: {found.slowest} mixes slowly ({figures}). Try more draws, or a larger thin."


def size_cautions(spec: Spec, sizes: np.ndarray) -> list[str]:
    empty, tiny = np.flatnonzero(sizes == 0).tolist(), np.flatnonzero((sizes > 0) & (sizes <= 2)).tolist()
    cautions = []
    if empty:
        which = f"Component {empty[0]} is" if len(empty) == 1 else f"Components {empty} are"
        advice = f"k = {spec.k - len(empty)} may be enough." if len(empty) < spec.k else "Every row is noise."
        cautions.append(f"{which} empty, with parameters that mostly repeat the prior. {advice}")
    if tiny:
        which = f"Component {tiny[0]} has" if len(tiny) == 1 else f"Components {tiny} each have"
        cautions.append(
            f"{which} only one or two rows, too few to show a shape. If they are outliers, try noise=True."
        )
    return cautions
