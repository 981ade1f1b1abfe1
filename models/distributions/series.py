"""The GSN's series as a PyTensor op. Its length depends on the arguments, so it runs in a kernel."""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from mixzoo.custom_samplers.laws.geometric import log_series_each
from mixzoo.models.family import Tensor


class LogSeries(Op):
    """log of the sum over n >= 1 of n**(-d / 2) exp(-(delta / n + psi n) / 2), for three equal vectors."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = log_series_each(*(np.array(value) for value in inputs))

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][0]]

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        """Differentiating a term multiplies it by 1 / n or by n, which is the series at d + 2 or d - 2."""
        (delta, psi, d), (value,), (cotangent,) = inputs, outputs, cotangents
        slopes = [-0.5 * cotangent * pt.exp(self(delta, psi, d + shift) - value) for shift in (2, -2)]
        return [*slopes, grad_undefined(self, 2, d)]


@numba_funcify.register(LogSeries)
def _compile_log_series(op: LogSeries, **_: Any) -> Any:
    return numba.njit(lambda delta, psi, d: log_series_each(delta.copy(), psi.copy(), d.copy()))


def log_series(delta: Tensor, psi: Tensor, d: Tensor) -> Tensor:
    """Elementwise. The first axis goes last, since the kernel sums neighbours with one psi together."""
    arrays = pt.broadcast_arrays(*(pt.cast(value, "float64") for value in (delta, psi, d)))
    return (
        LogSeries()(*(array.T.ravel() for array in arrays)).reshape(arrays[0].T.shape, ndim=arrays[0].ndim).T
    )
