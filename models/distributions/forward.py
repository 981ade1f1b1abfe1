"""Graphs that draw a mixture's data run in Python.

Such a draw is NumPy code. PyTensor's numba back end would spend many seconds compiling the small steps around it, and
then warn that it cannot compile the draw.
"""

from collections.abc import Sequence
from typing import Any

import pytensor
from pytensor.compile import optdb
from pytensor.graph import Apply, FunctionGraph, Op, Variable, clone_replace
from pytensor.graph.rewriting.basic import GraphRewriter

from mixzoo.models.warning_filters import ignoring


class _InPython(Op):
    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable]) -> None:
        own = [each.type() for each in inputs]
        self.kinds = [each.type for each in outputs]
        inner = clone_replace(outputs, dict(zip(inputs, own, strict=True)))
        self.run = pytensor.function(
            own, inner, mode="FAST_COMPILE", on_unused_input="ignore", trust_input=True
        )

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [kind() for kind in self.kinds])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        for cell, value in zip(output_storage, self.run(*inputs), strict=True):
            cell[0] = value


def _called_from_numba(op: _InPython, node: Apply, **options: Any) -> Any:
    from pytensor.link.numba.dispatch.basic import generate_fallback_impl

    with ignoring(message="Numba will use object mode"):
        return generate_fallback_impl(op, node, **options)


class _AsOneStep(GraphRewriter):
    def __init__(self, draw: type[Op]) -> None:
        self.draw = draw

    def apply(self, fgraph: FunctionGraph) -> None:
        if any(isinstance(node.op, self.draw) for node in fgraph.apply_nodes):
            from pytensor.link.numba.dispatch.basic import numba_funcify  # slow to import

            numba_funcify.register(_InPython, _called_from_numba)
            outputs = [each for each in dict.fromkeys(fgraph.outputs) if each.owner]
            found = _InPython(fgraph.inputs, outputs)(*fgraph.inputs, return_list=True)
            for place, output in enumerate(list(fgraph.outputs)):
                if output.owner:
                    fgraph.change_node_input(
                        fgraph.get_output_client(place)[0],
                        0,
                        found[outputs.index(output)],
                        reason="in Python",
                    )


def run_in_python(draw: type[Op]) -> None:
    """Every graph with such an op, ahead of all other rewrites."""
    optdb.register(f"{draw.__name__}_in_python", _AsOneStep(draw), "numba", position=-1)
