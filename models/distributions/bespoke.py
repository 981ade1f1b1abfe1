"""A distribution whose density and draws belong to one model.

`pm.CustomDist` would register them in PyMC's global tables. That keeps every model and its data alive, and
leaves a pickled model with no density in another process. Here the op holds them.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable

from mixzoo.models.family import Tensor


class Behaviour(Protocol):
    """Parameters come with a leading axis to match the variable's."""

    def logp(self, value: Tensor, *parameters: Tensor) -> Tensor: ...

    def random(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray: ...

    def support_point(self) -> np.ndarray: ...


class BespokeRV(RandomVariable):
    __props__ = (*RandomVariable.__props__, "behaviour")

    def __init__(self, behaviour: Behaviour, **props: Any) -> None:
        super().__init__(**props)
        self.behaviour = behaviour

    def __str__(self) -> str:
        return f"{self.name}_rv"

    @property
    def _print_name(self) -> tuple[str, str]:
        return self.name, f"\\operatorname{{{self.name}}}"

    @property
    def mixzoo(self) -> Any:
        """As in a variable's tag. A transform of the model may drop the tags, but keeps the ops."""
        return getattr(self.behaviour, "declaration", None)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        return self.behaviour.random(rng, *arguments[:-1])


@_logprob.register(BespokeRV)
def _bespoke_logp(op: BespokeRV, values: Any, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    return op.behaviour.logp(values[0], *parameters)


@_support_point.register(BespokeRV)
def _bespoke_support_point(op: BespokeRV, *_: Any) -> Tensor:
    return pt.as_tensor(op.behaviour.support_point())


class Bespoke(Distribution):
    """It prints under the name of its behaviour's class."""

    rv_type = BespokeRV

    @classmethod
    def dist(
        cls, behaviour: Behaviour, parameters: Sequence[Tensor], signature: str, **kwargs: Any
    ) -> Tensor:
        return super().dist(list(parameters), behaviour=behaviour, signature=signature, **kwargs)

    @classmethod
    def rv_op(cls, *parameters: Tensor, behaviour: Behaviour, signature: str, **kwargs: Any) -> Tensor:
        op = BespokeRV(behaviour, name=type(behaviour).__name__, signature=signature, dtype="floatX")
        return op(*parameters, **kwargs)
