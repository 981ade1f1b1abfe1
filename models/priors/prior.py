"""A prior as plain data, so that it can be compiled, printed, pickled and saved."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class ConjugateNormal:
    """The prior N(mean, Sigma / strength) for `mu` or `alpha`, which keeps their update a Gibbs step.

    Parameters
    ----------
    mean : array_like, default 0
        (d,) or (k, d), in the data's units.
    strength : float or array_like, default 1
        How many rows the prior is worth; one number, or one per component.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal([[0, 0]] * 30 + [[9, 9]] * 20)
    >>> prior = mixzoo.ConjugateNormal([[0, 0], [9, 9]], strength=5)
    >>> model = mixzoo.t_mixture(x, k=2, priors={"mu": prior})
    """

    mean: ArrayLike = 0.0
    strength: ArrayLike = 1.0


@dataclass(frozen=True, eq=False)
class Prior:
    #: "Fixed", "ConjugateNormal", "Pooled", the name of a PyMC distribution that the kernels know, or "Custom".
    kind: str
    arguments: dict[str, Any] = field(default_factory=dict)
    limits: tuple[float, float] = (-math.inf, math.inf)
    standardised: bool = False  # the arguments are in units of the standardised columns
    given: bool = False  # by the user
    text: str = ""  # describes a custom prior
    dist: Any = None  # a custom prior's PyMC distribution; None once saved and loaded
    #: The arguments that depend on a model's other variables, as tensors. `arguments` has one value of each.
    links: dict[str, Any] = field(default_factory=dict)

    @property
    def declared(self) -> dict[str, Any]:
        return {name: self.links.get(name, self[name]) for name in self.arguments}

    @property
    def is_fixed(self) -> bool:
        return self.kind == "Fixed"

    @property
    def is_custom(self) -> bool:
        return self.kind == "Custom"

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self.arguments[name], float)

    def __str__(self) -> str:
        shown = {name: format_array(self[name]) for name in self.arguments}
        if self.is_fixed:
            return f"fixed at {shown['value']}"
        text = self.text or f"{self.kind}({', '.join(f'{name}={value}' for name, value in shown.items())})"
        if np.isfinite(self.limits).any():
            text += f" within ({self.limits[0]:g}, {self.limits[1]:g})"
        return text + (" on standardised columns" if self.standardised else "")


def format_array(value: np.ndarray) -> str:
    if value.ndim == 2 and len(value) > 1 and np.array_equal(value, value[0, 0] * np.eye(*value.shape)):
        return f"{value[0, 0]:.4g} I"
    text = np.array2string(
        value, separator=", ", threshold=12, edgeitems=2, formatter={"all": "{:.4g}".format}
    )
    return " ".join(text.split())


def fixed(value: ArrayLike, **flags: Any) -> Prior:
    return Prior("Fixed", {"value": np.asarray(value, float)}, **flags)
