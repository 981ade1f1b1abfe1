"""PyMC and PyTensor, imported when first used. They take seconds to load, and the kernels need neither."""

from importlib import import_module
from typing import Any


class OnDemand:
    """Stands for a module. Unlike importlib's LazyLoader, it leaves `sys.modules` alone until it is used."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # what inspection and pickling look for
            raise AttributeError(name)
        return getattr(import_module(self._module), name)


pm, pt = OnDemand("pymc"), OnDemand("pytensor.tensor")


def is_symbolic(value: object) -> bool:
    """Whether it is a PyTensor variable."""
    return any(kind.__module__ == "pytensor.graph.basic" for kind in type(value).__mro__)
