"""What the step methods share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_value_vars_from_user_vars

Point = dict[str, np.ndarray]
Result = tuple[Point, list[dict[str, Any]]]


class KernelStep(BlockedStep):
    stats_dtypes_shapes: dict[str, Any] = {}
    latent: Any = None  # a `LatentDraw`, if the step has a mixzoo model's latent and knows its conditional

    def __init__(self, vars: Sequence[Any], model: Any = None, rng: Any = None, **_: Any) -> None:
        vars = vars if isinstance(vars, list | tuple) else [vars]
        self.vars = get_value_vars_from_user_vars(vars, pm.modelcontext(model))
        self.rng = np.random.default_rng(rng)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        if self.latent:
            self.latent.restart()


def compile_on_point(
    model: Any, outputs: Sequence[Any], compile_kwargs: Any
) -> Callable[[Point], list[np.ndarray]]:
    """Evaluate expressions of the model's variables at a sampler's point."""
    outputs = model.replace_rvs_by_values(list(outputs))
    return model.compile_fn(
        outputs, inputs=model.value_vars, on_unused_input="ignore", **(compile_kwargs or {})
    )
