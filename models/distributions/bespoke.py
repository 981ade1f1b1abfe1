"""A distribution whose density and draws belong to one model.

`pm.CustomDist` would register them in PyMC's global tables. That keeps every model and its data alive, and
leaves a pickled model with no density in another process. Here the model's graph holds them.
"""

import weakref
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable

from mixzoo.models.distributions.forward import run_in_python
from mixzoo.models.family import Tensor


class Behaviour(Protocol):
    """Parameters come with a leading axis to match the variable's."""

    def logp(self, value: Tensor, *parameters: Tensor) -> Tensor: ...

    def random(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray: ...

    def support_point(self) -> np.ndarray: ...


class _Handle:
    """PyTensor's rewriters cache every op that they meet, so an op's reference must be weak."""

    def __init__(self, behaviour: Behaviour, weak: bool) -> None:
        self.get: Any = weakref.ref(behaviour) if weak else lambda: behaviour

    def __reduce__(self) -> tuple[Any, ...]:
        return _Handle, (self.get(), False)


class BespokeRV(RandomVariable):
    """Its last parameter is a constant, whose tag keeps the behaviour alive as long as the graph."""

    __props__ = (*RandomVariable.__props__, "handle")

    def __init__(self, handle: _Handle, **props: Any) -> None:
        super().__init__(**props)
        self.handle = handle

    @property
    def behaviour(self) -> Behaviour:
        return self.handle.get()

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
        return self.behaviour.random(rng, *arguments[:-2])


run_in_python(BespokeRV)


@_logprob.register(BespokeRV)
def _bespoke_logp(op: BespokeRV, values: Any, rng: Any, size: Any, *parameters: Tensor, **_: Any) -> Tensor:
    return op.behaviour.logp(values[0], *parameters[:-1])


@_support_point.register(BespokeRV)
def _bespoke_support_point(op: BespokeRV, *_: Any) -> Tensor:
    return pt.as_tensor(op.behaviour.support_point())


class Bespoke(Distribution):
    """It prints under the name of its behaviour's class. `cores` and `core` are as in a gufunc's signature."""

    rv_type = BespokeRV

    @classmethod
    def dist(
        cls,
        behaviour: Behaviour,
        parameters: Sequence[Tensor],
        cores: Sequence[str],
        core: str,
        **kwargs: Any,
    ) -> Tensor:
        keeper = pt.constant(0.0)
        keeper.tag.behaviour = behaviour
        signature = f"{','.join([*cores, '()'])}->{core}"
        op = BespokeRV(
            _Handle(behaviour, True), name=type(behaviour).__name__, signature=signature, dtype="floatX"
        )
        return super().dist([*parameters, keeper], op=op, **kwargs)

    @classmethod
    def rv_op(cls, *parameters: Tensor, op: BespokeRV, **kwargs: Any) -> Tensor:
        return op(*parameters, **kwargs)
