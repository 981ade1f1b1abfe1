"""The compiled sweep as one blocked PyMC step, which `pm.sample()` assigns by itself."""

import logging
from collections.abc import Collection, Sequence
from functools import wraps
from itertools import takewhile
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
from pymc.sampling import mcmc
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import Competence, CompoundStep, flatten_steps
from pymc.util import get_value_vars_from_user_vars

from mixzoo.custom_samplers.acceptance import take_rates
from mixzoo.custom_samplers.pilots import STARTS
from mixzoo.custom_samplers.sampler import default_thin
from mixzoo.custom_samplers.steps.base import KernelStep, Point, Result
from mixzoo.custom_samplers.steps.bridge import Transforms, bind
from mixzoo.custom_samplers.steps.declared import by_mixture, declarations, declared_vars
from mixzoo.custom_samplers.steps.latent import LatentDraw
from mixzoo.custom_samplers.steps.split import SplitSampler

THIN = "thin"  # in `sample_stats`: the sweeps behind each draw
_PROBE_SWEEPS = 4
_SWITCHING = (
    "A mixture's labels can switch, within and between chains, so R-hat means little for these draws as they are, "
    "and is 0/0 for a row whose z never changes. mixzoo.Fit.from_idata(model, idata) relabels and diagnoses them."
)


def _share_out(model: Any, vars: Sequence[Any]) -> tuple[list[Any], dict[Any, list[Any]]]:
    """The variables that the sweep draws, and the others by the step that PyMC picks for them."""
    groups = by_mixture(model, vars).values() if set(vars) <= set(declared_vars(model)) else ()
    bindings = [bind(model, group) for group in groups or [vars]]
    owned = {binding.prefix + name for binding in bindings for name in binding.owned}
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


class MixtureGibbs(KernelStep):
    """Collapsed Gibbs for z, then exact draws of the latent and of every parameter, as in `mixzoo.fit`.

    Variables that a user's own terms or priors touch are handed to PyMC's steps, so the result may be a
    CompoundStep. Unless initial values are given, the first step jumps to the best of several starts.

    On the family's latent alone, such as `[model["n"]]`, it is one exact draw from the conditional. If another
    step has the latent, this one draws the parameters given that step's values, and then z with the latent
    integrated out. That outdates the latent, so it hands back a fresh one. The steps may come in any order.

    Parameters
    ----------
    vars : list, optional
        The variables to sample; by default all that mixzoo declared.
    thin : int, optional
        Sweeps per draw; by default up to 8 on small data, and 1 on large. It is also 1 if another step draws the
        latent by another method than the model's, which later sweeps use. `sample_stats["thin"]` records it.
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
        beside, vars = getattr(vars, "beside", ()), vars or declared_vars(model)
        vars = get_value_vars_from_user_vars(vars, model)
        ours, handed = _share_out(model, vars)
        groups = [_Share(group, beside) for group in by_mixture(model, ours).values()]
        if not handed and len(groups) == 1:
            return cls.__new__(cls, vars, settled=True, **kwargs)
        steps = [cls(group, settled=True, **kwargs) for group in groups]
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
        if thin is not None and (isinstance(thin, bool) or not isinstance(thin, Integral) or thin < 1):
            raise ValueError(f"thin must be a whole number of at least 1; got {thin!r}.")
        super().__init__(vars or declared_vars(model), **kwargs)
        self._binding = binding = bind(model, self.vars)
        self._transforms = Transforms(model, binding, compile_kwargs)
        if binding.owned == {binding.latent}:
            self.latent = LatentDraw(model, self.vars[0], False, compile_kwargs)
        self._by_hand = binding.latent is not None and binding.latent not in binding.owned
        self._sampler: SplitSampler | None = None
        self.tune, self._thin, self._starts = True, thin, starts
        self._usual_thin = default_thin(binding.problem())
        # PyMC does not say whether the user gave a start. If not, the first point is the model's default.
        keys, default = self._transforms.keys, model.initial_point(random_seed=0)
        self._default = {key: default[key] for key in keys.values()}
        self._searches = all(
            model.rvs_to_initial_values[model[binding.prefix + name]] is None for name in keys
        )
        self._searches &= self._is_default(kwargs.get("initial_point") or default, ())
        self._join(getattr(vars, "beside", ()))
        self._declare_rates()

    def _join(self, steps: Sequence[Any]) -> None:
        """Take account of the run's steps, in their order. This one is among them, or else comes last."""
        earlier = takewhile(lambda step: step is not self, steps)
        self._moved_first = {var.name for step in earlier for var in step.vars}
        # Further sweeps draw the latent in the model's own way, and must not crowd out another.
        usual = any(isinstance(step, KernelStep) and step.latent and step.latent.is_usual for step in steps)
        self._sweeps = self._thin or (self._usual_thin if usual or not self._by_hand else 1)

    def _is_default(self, point: Point, moved: Collection[str]) -> bool:
        return all(key in moved or np.array_equal(point[key], value) for key, value in self._default.items())

    def _declare_rates(self) -> None:
        """PyMC needs the statistics' names beforehand, and a few sweeps show which Metropolis moves run."""
        probe = SplitSampler(self._binding.problem(), np.random.default_rng(0))
        probe.run(1, _PROBE_SWEEPS)
        self._rates = dict.fromkeys(take_rates(probe), np.nan)
        kinds = dict.fromkeys(self._rates, np.float64) | ({} if self.latent else {THIN: np.int64})
        self.stats_dtypes_shapes = {name: (kind, []) for name, kind in kinds.items()}
        self.stats_dtypes = [kinds]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_sampler": None}  # it holds addresses in this process

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._sampler, self.tune = None, tune > 0
        self._rates = dict.fromkeys(self._rates, np.nan)  # nothing is counted while tuning

    def _started(self, point: Point) -> Point:
        if not (self._searches and self._is_default(point, self._moved_first)):
            return point
        best = self._binding.start(self._transforms.values(point), self.rng, self._starts)
        return self._transforms.updated(point, best, self._transforms.keys)

    def step(self, point: Point) -> Result:
        if self.latent:
            return self.latent(point, self.rng), [{}]
        if self._sampler is None:
            self._sampler = SplitSampler(self._binding.problem(), self.rng)
            point = self._started(point)
        binding, sampler, values = self._binding, self._sampler, self._transforms.values(point)
        binding.follow(sampler, point)
        binding.load(sampler, values)
        if self.tune != (sampler.chain.gain[0] > 0):
            sampler.set_tuning(self.tune)
        if self._by_hand:
            sampler.run_from_latent(self._sweeps)
        else:
            sampler.run(1, self._sweeps)
        drawn = binding.read(sampler, self.rng)
        latest = take_rates(sampler)  # a random scan can skip a move, which then keeps its last rate
        self._rates = {name: latest.get(name, rate) for name, rate in self._rates.items()}
        return self._transforms.updated(point, values | drawn, drawn), [self._rates | {THIN: self._sweeps}]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Any:
        declaration = getattr(var.tag, "mixzoo", None)
        # Above IDEAL, which PyMC's own steps also claim.
        return Competence.IDEAL + 1 if declaration and declaration.has_latents else Competence.INCOMPATIBLE


class _Share(list[Any]):
    """Variables for a step that `pm.sample` is to build, with the steps that the user gave."""

    def __init__(self, vars: Sequence[Any], beside: Sequence[Any]) -> None:
        super().__init__(vars)
        self.beside = beside


@wraps(assign_step_methods)
def _assign_step_methods(model: Any, step: Any = None, methods: Any = None) -> Any:
    """Let `pm.sample` build the steps of edited variables itself, so that options like target_accept reach them.

    `competence` cannot do this, since it is told neither the model nor the other steps.
    """
    provided, selected = assign_step_methods(model, step, methods)
    swept, given = (
        [each for each in declarations(model) if each.has_latents],
        flatten_steps(CompoundStep(provided)),
    )
    for each in given:
        if isinstance(each, MixtureGibbs):
            each._join(given)
    if MixtureGibbs not in (methods or STEP_METHODS):
        return provided, selected
    left = [var for var in declared_vars(model, swept) if any(var in group for group in selected.values())]
    if not left:
        return provided, selected
    logging.getLogger("pymc").info(_SWITCHING)
    ours, handed = _share_out(model, left)
    others = {each: [var for var in group if var not in left] for each, group in selected.items()}
    for method, group in handed.items():
        others.setdefault(method, []).extend(group)
    chosen = others | {MixtureGibbs: _Share(ours, given)}
    return provided, {
        each: chosen[each] for each in [MixtureGibbs, *others] if chosen[each]
    }  # it finds the start


STEP_METHODS.append(MixtureGibbs)
mcmc.assign_step_methods = _assign_step_methods
