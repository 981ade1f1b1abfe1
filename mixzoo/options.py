"""The factories' options, stated once for editors, `help` and `inspect.signature`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypedDict, get_args

from mixzoo.models.families import FAMILIES

# Each option is Annotated[type, default, description].


class ModelOptions(TypedDict, total=False):
    noise: Annotated[bool, False, "Add a uniform component over the data's bounding box."]
    covariance: Annotated[
        str,
        "pooled",
        '"pooled" learns how alike the components are, and "factor" suits many columns. Or any of mclust\'s 14.',
    ]
    factors: Annotated[int | str, "auto", 'With covariance="factor": how many. "auto" learns it.']
    shared: Annotated[
        Sequence[str] | None,
        None,
        'The shape parameters that are equal across components, such as ["nu"] or [].',
    ]
    labels: Annotated[Any, None, "Known groups of some rows; None, NaN or -1 where unknown."]
    samples: Annotated[
        Any, None, "Each row's sample. The components are common, and each sample has its own weights."
    ]
    batches: Annotated[
        Any,
        None,
        "Each row's batch, which shifts and stretches each column. Without `samples`, batches are the samples.",
    ]
    adjust_for: Annotated[
        Any,
        None,
        "A table of covariates, such as age or site, whose `effects` are the same in every component.",
    ]
    regress_on: Annotated[
        Any,
        None,
        "A table of covariates with their own `slopes` in each component: a mixture of regressions.",
    ]
    weights_on: Annotated[Any, None, "A table of covariates on which the chance of each component depends."]
    priors: Annotated[
        Mapping[str, Any] | str | None,
        None,
        '"paper", or fixed values and `.dist(...)` distributions by parameter.',
    ]
    resolution: Annotated[
        Any,
        "auto",
        'The step in which each column was recorded; "auto" finds it, and 0 takes values as exact.',
    ]
    limits: Annotated[
        Any,
        "auto",
        '(low, high), for all columns or by column: values at or past them are censored. "auto" finds piles.',
    ]
    bounds: Annotated[
        Any, None, "(lower, upper), each shaped like the data, for cells with an interval of their own."
    ]
    counts: Annotated[Any, None, 'How many times each row was seen. Fractions need method="em".']
    categorical: Annotated[
        Any,
        "auto",
        'The columns whose values are categories. "auto" takes text and `pd.Categorical` columns.',
    ]
    errors: Annotated[Any, None, "Each cell's known standard error, shaped like the data. 0 is exact."]
    periodic: Annotated[
        Mapping[Any, float] | None,
        None,
        'The columns that wrap around, with their periods: {"heading": 360}.',
    ]
    select_columns: Annotated[
        bool, False, "Let a column be the same in all components, given the others; see `relevance`."
    ]
    marginalize: Annotated[
        bool, False, "Declare the model with z and the latent summed out, for NUTS, ADVI or SMC."
    ]
    model: Annotated[
        Any, None, "Your own PyMC model, to declare the mixture in. Priors may read its variables."
    ]
    name: Annotated[str | None, None, "A prefix for the mixture's variables, so that two can share a model."]


class LaplaceOptions(ModelOptions, total=False):
    latent_step: Annotated[Literal["exact", "arms"], "exact", "M-Laplace only: how the latent is drawn."]


class GSNOptions(ModelOptions, total=False):
    origin: Annotated[Any, "mean", "GSN only: the point that the sums start from."]


class MSPEOptions(ModelOptions, total=False):
    skew: Annotated[bool, True, "MSPE only: False gives the symmetric power exponential."]


class AnyOptions(LaplaceOptions, GSNOptions, MSPEOptions, total=False):
    pass


_POSITIONAL = {
    "data": "array_like, DataFrame, DataArray or AnnData\n    A table, one column, or an image. NaN is a missing cell.",
    "k": "int or range\n    The number of components. With a range, it is a variable of the model.",
    "family": f"str, default 't'\n    One of {', '.join(FAMILIES)}; each one's own factory gives its density.",
}
_SECTIONS = """{summary}

Parameters
----------
{parameters}

Returns
-------
pymc.Model
    For `mixzoo.fit` or `pm.sample`.

Examples
--------
>>> x = np.random.default_rng(0).normal([[5, 5]] * 30 + [[14, 14]] * 20)
>>> model = mixzoo.{name}(x, k=2)
>>> model.named_vars_to_dims["mu"]
('component', 'feature')
"""


def spelled_out[F: Callable[..., Any]](options: type) -> Callable[[F], F]:
    """Put each option in a factory's signature and docstring, in place of `**options`."""

    def decorate(factory: F) -> F:
        signature = inspect.signature(factory)
        *parameters, _ = signature.parameters.values()
        entries = [f"{each.name} : {_POSITIONAL[each.name]}" for each in parameters]
        for name, annotation in options.__annotations__.items():
            kind, default, description = get_args(annotation)
            parameters.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
            )
            entries.append(f"{name} : default {default!r}\n    {description}")
        factory.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        factory.__doc__ = _SECTIONS.format(
            summary=inspect.getdoc(factory), parameters="\n".join(entries), name=factory.__name__
        )
        return factory

    return decorate
