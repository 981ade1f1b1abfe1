"""From a user's data and options to a checked `Spec`."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from mixzoo.models.bounds import own_intervals
from mixzoo.models.cautions import check_missing, shape_cautions
from mixzoo.models.counts import Counts
from mixzoo.models.families import FAMILIES, find_family
from mixzoo.models.family import Family
from mixzoo.models.labels import Labels
from mixzoo.models.memory import require_memory
from mixzoo.models.parts import Request
from mixzoo.models.parts.count import read_range
from mixzoo.models.periods import Periods
from mixzoo.models.priors.choosing import choose_priors, is_per_component, requested_priors
from mixzoo.models.row_reading import ReadRows, read_rows, row_option_names
from mixzoo.models.scaling import measure_frame
from mixzoo.models.spec import Spec
from mixzoo.models.structures import STRUCTURES
from mixzoo.models.table import refuse_tiny_columns, table_for
from mixzoo.models.ties import spread_ties
from mixzoo.models.warning_filters import keeping_filters

_SETTINGS = (
    "noise",
    "covariance",
    "factors",
    "shared",
    "priors",
    "resolution",
    "limits",
    "marginalize",
    "categorical",
    "periodic",
    "select_columns",
)
_MATRIX_COPIES = 60  # of the covariances, across priors, pilots and chains


def check_count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value}.")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def common_options() -> list[str]:
    return [*_SETTINGS, *row_option_names()]


def family_options(family: Family, options: Mapping[str, Any]) -> dict[str, Any]:
    for name in options.keys() - {*common_options(), *family.options}:
        owners = [other.name for other in FAMILIES.values() if name in other.options]
        hint = f" It belongs to the {owners[0]} family." if owners else ""
        known = ", ".join([*common_options(), *family.options])
        raise TypeError(
            f"Unknown option {name!r} for the {family.name} family.{hint} The options are: {known}."
        )
    chosen = {}
    for name, default in family.options.items():
        chosen[name] = options.get(name, default[0] if isinstance(default, tuple) else default)
        if isinstance(default, tuple) and chosen[name] not in default:
            raise ValueError(f"{name} must be one of {default}; got {chosen[name]!r}.")
    return chosen


def _read_covariance(family: Family, name: Any, priors: Mapping[str, Any]) -> tuple[str, str]:
    """The structure, and the family's suffix to its name if there is one."""
    letter = ""
    if isinstance(name, str) and name[:3] in STRUCTURES and name[3:] in family.suffixes:
        name, letter = name[:3], name[3:]
    if not isinstance(name, str) or name not in STRUCTURES:
        raise ValueError(f"Unknown covariance {name!r}. Choose one of: {', '.join(STRUCTURES)}.")
    if "Sigma" in priors and not STRUCTURES[name].full:
        raise ValueError(
            f'A prior on Sigma, or priors="paper", needs covariance "VVV" or "EEE". For {name}, set "variances".'
        )
    return ("VVV" if name == "pooled" and "Sigma" in priors else name), letter


def _read_shared(family: Family, shared: Any, letter: str, priors: Mapping[str, Any]) -> tuple[str, ...]:
    names = [scalar.name for scalar in family.scalars]
    if shared is not None:
        shared = [shared] if isinstance(shared, str) else shared
        if not isinstance(shared, list | tuple | set) or any(name not in names for name in shared):
            raise ValueError(
                f"shared must list some of {names} for the {family.name} family; got {shared!r}."
            )
    if letter:
        implied = list(family.suffixes[letter])
        if shared is not None and list(shared) != implied:
            raise ValueError(
                f"The covariance's last letter means shared={implied}, but shared is {shared!r}."
            )
        shared = implied
    if shared is None:
        return tuple(
            s.name for s in family.scalars if s.shared and not is_per_component(priors.get(s.name, 0))
        )
    return tuple(name for name in names if name in shared)


@keeping_filters()
def build_spec(data: Any, k: Any, family_name: Any, options: Mapping[str, Any], model: Any = None) -> Spec:
    """`model` is the PyMC model, if any, whose variables the priors may depend on."""
    family = find_family(family_name)
    family_options(family, options)
    check_flag("select_columns", options.get("select_columns", False))
    k_range = read_range(k) if isinstance(k, range) else ()
    k = k_range[-1] if k_range else check_count("k", k, 1)
    spec = _build(read_rows(table_for(data, options), options), k, k_range, family, options)
    if any(prior.links or prior.dist is not None for prior in spec.priors.values()):
        from mixzoo.models.embedding import check_hyperpriors  # such a prior has loaded PyMC

        check_hyperpriors(spec.priors, model)
    return spec


def _build(
    rows: ReadRows, k: int, k_range: tuple[int, ...], family: Family, options: Mapping[str, Any]
) -> Spec:
    table, by_row, cautions = rows
    refuse_tiny_columns(table)
    if (labels := by_row.get(Labels)) and len(labels.classes) > k:
        raise ValueError(
            f"labels has {len(labels.classes)} groups, but k is {k}. Raise k, or mark some as unknown (None)."
        )
    n, d = table.values.shape
    if not d:  # a family and a covariance describe measurements
        for name in options.keys() & {"batches", "adjust_for", "regress_on"}:
            if options[name] is not None:
                table.require_measurements(f"{name}=")
        _read_covariance(family, options.get("covariance", "pooled"), {})
        options = {name: value for name, value in options.items() if name not in family.options}
        family, options = FAMILIES["gaussian"], options | {"covariance": "VVV"}
    fewest = k_range[0] if k_range else k
    if fewest > n:
        raise ValueError(f"k = {fewest} is more than the {n} rows of the data; lower k.")
    counts = by_row.get(Counts)
    notes, count_cautions = counts.remarks() if counts else ([], [])
    notes += check_missing(table)
    requested = requested_priors(options.get("priors"), family, d)
    covariance, letter = _read_covariance(family, options.get("covariance", "pooled"), requested)
    structure = STRUCTURES[covariance]
    require_memory(
        _MATRIX_COPIES * 8 * k * d * (1 if structure.is_diagonal and family.has_marginals else d),
        f"A mixture with k = {k} on {d} columns",
        'Use covariance="factor", or fewer columns.',
    )
    resolution, limits = options.get("resolution", "auto"), options.get("limits", "auto")
    opened = (
        replace(table, values=periods.cut_open(table.values)) if (periods := by_row.get(Periods)) else table
    )
    spread = spread_ties(opened, resolution, limits, own_intervals(by_row), fewest, counts is not None)
    frame = measure_frame(spread.values, opened.values, structure.needs_common_scale)
    spec = Spec(
        family_name=family.name,
        k=k,
        k_range=k_range,
        table=table,
        observed=spread.values,
        frame=frame,
        by_row=by_row,
        noise=check_flag("noise", options.get("noise", False)),
        covariance=covariance,
        shared=_read_shared(family, options.get("shared"), letter, requested),
        family_options=family_options(family, options),
        priors={},
        marginalize=check_flag("marginalize", options.get("marginalize", False)),
        notes=(*notes, *spread.notes),
        cautions=(*cautions, *count_cautions, *spread.cautions, *shape_cautions(opened, fewest, structure)),
        request={
            name: value for name, value in options.items() if name not in (*row_option_names(), "priors")
        },
        recording=None if spread.recording.is_exact else spread.recording,
    )
    for place, _ in enumerate(spec.parts):  # each sees what those before it have added
        spec = list(spec.parts)[place].prepared(Request(options, requested, spread.steps))
    return replace(spec, priors=choose_priors(spec, requested))


def rebuild(spec: Spec, priors: Mapping[str, Any] | str) -> Spec:
    """The same model with some priors swapped."""
    swapped = requested_priors(priors, spec.family, spec.d)
    # A new prior replaces the upper level of the old one.
    outdated = {f"{name}_strength" for name in swapped}
    outdated |= {"log_pooling", "pooled_scale"} if "Sigma" in swapped else set()
    kept = {name: prior for name, prior in spec.priors.items() if prior.given and name not in outdated}
    rows = ReadRows(spec.table, spec.by_row, [])
    built = _build(rows, spec.k, spec.k_range, spec.family, {**spec.request, "priors": kept | swapped})
    return replace(built, cautions=spec.cautions)
