"""The compiled sweep as one blocked PyMC step, which `pm.sample()` assigns by itself."""

from collections.abc import Sequence
from functools import wraps
from typing import Any, Protocol

import numpy as np
import pymc as pm
from pymc.sampling import mcmc
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import Competence, CompoundStep
from pymc.util import get_value_vars_from_user_vars
from pytensor.graph.replace import graph_replace

from mixzoo.custom_samplers.acceptance import take_rates
from mixzoo.custom_samplers.pilots import STARTS
from mixzoo.custom_samplers.sampler import Sampler, default_thin
from mixzoo.custom_samplers.steps.base import KernelStep, Point, Result, compile_on_point

_PROBE_SWEEPS = 4


class Binding(Protocol):
    """How a declared model maps onto the kernels. Values are by name, untransformed."""

    owned: frozenset[str]  # the variables that the sweep draws
    names: Sequence[str]  # those that it reads

    def sampler(self, rng: np.random.Generator) -> Sampler: ...
    def load(self, sampler: Sampler, values: Point) -> None: ...
    def read(self, sampler: Sampler, rng: np.random.Generator) -> Point: ...
    def start(self, values: Point, rng: np.random.Generator, starts: int) -> Point: ...


def _bind(model: Any, vars: Sequence[Any]) -> Binding:
    rvs = [model.values_to_rvs[var] for var in vars]
    if not all(hasattr(rv.tag, "mixzoo") for rv in rvs):
        raise ValueError("MixtureGibbs samples only the variables of a mixzoo model; leave the rest to PyMC.")
    return rvs[0].tag.mixzoo.bind(model, {rv.name for rv in rvs})


def _share_out(model: Any, vars: Sequence[Any]) -> tuple[list[Any], dict[Any, list[Any]]]:
    """The variables that the sweep draws, and the others by the step that PyMC picks for them."""
    owned = _bind(model, vars).owned
    ours = [var for var in vars if model.values_to_rvs[var].name in owned]
    if len(ours) == len(vars):
        return ours, {}
    chosen = assign_step_methods(model, methods=[each for each in STEP_METHODS if each is not MixtureGibbs])[
        1
    ]
    handed = {
        each: [var for var in group if var in vars and var not in ours] for each, group in chosen.items()
    }
    return ours, {each: group for each, group in handed.items() if group}


def _compile_forward(model: Any, names: Sequence[str], compile_kwargs: Any) -> Any:
    """From the named variables' values to their entries in a point."""
    rvs = [model[name] for name in names]
    inputs, outputs = [rv.type(name=rv.name) for rv in rvs], []
    for rv, value in zip(rvs, inputs, strict=True):
        transform = model.rvs_to_transforms[rv]
        outputs.append(value.copy() if transform is None else transform.forward(value, *rv.owner.inputs))
    outputs = graph_replace(outputs, dict(zip(rvs, inputs, strict=True)), strict=False)
    return pm.pytensorf.compile(inputs, outputs, **(compile_kwargs or {}))


class MixtureGibbs(KernelStep):
    """Collapsed Gibbs for z, then exact draws of the latent and of every parameter, as in `mixzoo.fit`.

    Variables that a user's own terms or priors touch are handed to PyMC's steps, so the result may be a
    CompoundStep. Unless initial values are given, the first step jumps to the best of several starts.

    Parameters
    ----------
    vars : list, optional
        The variables to sample; by default all that mixzoo declared.
    thin : int, optional
        Sweeps per draw; by default up to 8 on small data, and 1 on large.
    starts : int, default 12
        How many short pilot runs compete to start the chain.
    compile_kwargs : dict, optional
        For PyTensor.
    **kwargs
        `model` and `rng`, as for any PyMC step.

    Examples
    --------
    >>> with mixzoo.t_mixture([0.1, 0.4, 0.2, 9.3, 9.1, 9.7], k=2):
    ...     step = mixzoo.custom_samplers.MixtureGibbs(starts=2)
    ...     idata = pm.sample(10, tune=10, chains=1, step=step, random_seed=1, quiet=True)
    >>> idata.posterior["mu"].shape
    (1, 10, 2, 1)
    """

    name = "mixture_gibbs"

    def __new__(cls, vars: Any = None, *, settled: bool = False, **kwargs: Any) -> Any:
        if settled:  # unpickling comes this way too
            return super().__new__(cls, vars, settled=True, **kwargs)
        model = kwargs["model"] = pm.modelcontext(kwargs.get("model"))
        vars = vars or [rv for rv in model.free_RVs if hasattr(rv.tag, "mixzoo")]
        vars = get_value_vars_from_user_vars(vars, model)
        ours, handed = _share_out(model, vars)
        if not handed:
            return cls.__new__(cls, vars, settled=True, **kwargs)
        steps = [cls(ours, settled=True, **kwargs)] if ours else []
        shared = {name: kwargs.get(name) for name in ("initial_point", "compile_kwargs")}
        instantiate_steppers(model, steps, handed, **shared)
        return CompoundStep(steps)

    def __init__(
        self,
        vars: Any = None,
        *,
        thin: int | None = None,
        starts: int = STARTS,
        compile_kwargs: Any = None,
        **kwargs: Any,
    ) -> None:
        model = pm.modelcontext(kwargs.get("model"))
        super().__init__(vars or [rv for rv in model.free_RVs if hasattr(rv.tag, "mixzoo")], **kwargs)
        self._binding = _bind(model, self.vars)
        # Compiling these few transforms would take longer than a whole run of them uncompiled.
        compile_kwargs = {**(compile_kwargs or {}), "mode": "FAST_COMPILE"}
        self._free = {
            rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs if rv.name in self._binding.names
        }
        self._backward = compile_on_point(
            model, [model[name] for name in self._binding.names], compile_kwargs
        )
        self._forward = _compile_forward(model, list(self._free), compile_kwargs)
        self._default = model.initial_point(random_seed=0)
        self._searches = all(model.rvs_to_initial_values[model[name]] is None for name in self._free)
        self._sampler: Sampler | None = None
        self.tune, self._thin, self._starts = True, thin, starts
        self._declare_rates()

    def _declare_rates(self) -> None:
        """PyMC needs the statistics' names beforehand, and a few sweeps show which Metropolis moves run."""
        probe = self._binding.sampler(np.random.default_rng(0))
        probe.run(1, _PROBE_SWEEPS)
        self._rates = dict.fromkeys(take_rates(probe), np.nan)
        self.stats_dtypes_shapes = dict.fromkeys(self._rates, (np.float64, []))
        self.stats_dtypes = [dict.fromkeys(self._rates, np.float64)]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_sampler": None}  # it holds addresses in this process

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._sampler, self.tune = None, tune > 0
        self._rates = dict.fromkeys(self._rates, np.nan)  # nothing is counted while tuning

    def _to_point(self, point: Point, values: Point, names: Any) -> Point:
        entries = zip(self._free.items(), self._forward(*(values[name] for name in self._free)), strict=True)
        return {**point, **{key: entry for (name, key), entry in entries if name in names}}

    def _values(self, point: Point) -> Point:
        return dict(zip(self._binding.names, self._backward(point), strict=True))

    def step(self, point: Point) -> Result:
        if self._sampler is None:
            self._sampler = self._binding.sampler(self.rng)
            if self._searches and all(
                np.array_equal(point[key], self._default[key]) for key in self._free.values()
            ):
                point = self._to_point(
                    point, self._binding.start(self._values(point), self.rng, self._starts), self._free
                )
        values = self._values(point)
        self._binding.load(self._sampler, values)
        if self.tune != (self._sampler.chain.gain[0] > 0):
            self._sampler.set_tuning(self.tune)
        self._sampler.run(1, self._thin or default_thin(self._sampler.problem))
        values |= self._binding.read(self._sampler, self.rng)
        latest = take_rates(self._sampler)  # a random scan can skip a move, which then keeps its last rate
        self._rates = {name: latest.get(name, rate) for name, rate in self._rates.items()}
        return self._to_point(point, values, self._binding.owned), [dict(self._rates)]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Any:
        declaration = getattr(var.tag, "mixzoo", None)
        # Above IDEAL, which PyMC's own steps also claim.
        return Competence.IDEAL + 1 if declaration and declaration.has_latents else Competence.INCOMPATIBLE


@wraps(assign_step_methods)
def _assign_step_methods(model: Any, *arguments: Any, **options: Any) -> Any:
    """Let `pm.sample` build the steps of edited variables itself, so that options like target_accept reach them.

    `competence` cannot do this, since it is not told the model.
    """
    provided, selected = assign_step_methods(model, *arguments, **options)
    if MixtureGibbs not in selected:
        return provided, selected
    ours, handed = _share_out(model, selected.pop(MixtureGibbs))
    for method, group in handed.items():
        selected.setdefault(method, []).extend(group)
    return provided, ({MixtureGibbs: ours} if ours else {}) | selected  # first, since it finds the start


STEP_METHODS.append(MixtureGibbs)
mcmc.assign_step_methods = _assign_step_methods
