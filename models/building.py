"""From a user's data and options to a checked `Spec`."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from mixzoo.models.counts import Counts, read_counts
from mixzoo.models.families import FAMILIES, find_family
from mixzoo.models.family import Family
from mixzoo.models.memory import require_memory
from mixzoo.models.parts import Request
from mixzoo.models.parts.assembly import Parts
from mixzoo.models.priors.choosing import choose_priors, is_per_component, requested_priors
from mixzoo.models.recording import Intervals, read_bounds
from mixzoo.models.samples import Samples, read_samples
from mixzoo.models.scaling import measure_frame, tame_limits
from mixzoo.models.spec import Spec
from mixzoo.models.structures import STRUCTURES, Structure
from mixzoo.models.table import Table, as_table, encode_labels
from mixzoo.models.ties import spread_ties

COMMON_OPTIONS = (
    "noise",
    "covariance",
    "factors",
    "shared",
    "labels",
    "samples",
    "priors",
    "resolution",
    "limits",
    "bounds",
    "counts",
    "marginalize",
)
BY_ROW = ("labels", "samples", "bounds", "counts")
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


def family_options(family: Family, options: Mapping[str, Any]) -> dict[str, Any]:
    for name in options.keys() - {*COMMON_OPTIONS, *family.options}:
        owners = [other.name for other in FAMILIES.values() if name in other.options]
        hint = f" It belongs to the {owners[0]} family." if owners else ""
        known = ", ".join([*COMMON_OPTIONS, *family.options])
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


def _check_missing(table: Table) -> list[str]:
    missing = np.isnan(table.values)
    for name in np.array(table.columns)[missing.all(axis=0)]:
        raise ValueError(f"Column {str(name)!r} has no values at all; leave it out.")
    if not missing.any():
        return []
    return [f"{missing.sum()} missing cells, in {missing.any(axis=1).sum()} rows, are integrated out."]


def _shape_cautions(table: Table, k: int, structure: Structure) -> list[str]:
    n, d = int((~np.isnan(table.values).all(axis=1)).sum()), len(table.columns)
    cautions = []
    if n <= d + k and not structure.is_diagonal:
        cautions.append(
            f"{n} rows are too few for {d} columns and k = {k}, so the covariances rest largely on their prior. "
            'Consider covariance="factor", or fewer columns.'
        )
    for name, column in zip(table.columns, table.values.T, strict=True):
        low, high = tame_limits(column)
        wild = np.flatnonzero((column < low - 4 * (high - low)) | (column > high + 4 * (high - low)))
        if 0 < wild.size <= max(1, n // 100):
            cautions.append(
                f"Column {name!r} has an extreme value, {column[wild[0]]:g}, in row {table.index[wild[0]]!r}. "
                "Such a row may take a component of its own; correct it, or set it to NaN."
            )
            break
    return cautions


class _Rows(NamedTuple):
    table: Table
    bounds: Intervals | None
    known: np.ndarray
    classes: tuple[Any, ...] | None
    samples: Samples | None
    counts: Counts | None


def _read_rows(data: Any, k: int, options: Mapping[str, Any]) -> _Rows:
    """The data, and the options that have a value for each row, all repeated by the counts."""
    table, bounds = read_bounds(options.get("bounds"), as_table(data))
    known, classes = encode_labels(options.get("labels"), table, k)
    samples, counts = read_samples(options.get("samples"), table), read_counts(options.get("counts"), table)
    if counts is None:
        return _Rows(table, bounds, known, classes, samples, None)
    rows = counts.rows
    if samples and np.unique(samples.codes[rows]).size < len(samples.names):
        raise ValueError("counts is 0 in every row of some sample; leave that sample out.")
    repeated = replace(table, values=table.values[rows], index=table.index[rows], image=())
    samples = samples and replace(samples, codes=samples.codes[rows])
    return _Rows(repeated, bounds and bounds.take(rows), known[rows], classes, samples, counts)


def build_spec(data: Any, k: Any, family_name: Any, options: Mapping[str, Any]) -> Spec:
    family = find_family(family_name)
    own_options, k = family_options(family, options), check_count("k", k, 1)
    table, bounds, known, classes, samples, counts = _read_rows(data, k, options)
    n, d = table.values.shape
    if k > n:
        raise ValueError(f"k = {k} is more than the {n} rows of the data; lower k.")
    notes = _check_missing(table)
    requested = requested_priors(options.get("priors"), family, d)
    covariance, letter = _read_covariance(family, options.get("covariance", "pooled"), requested)
    structure = STRUCTURES[covariance]
    require_memory(
        _MATRIX_COPIES * 8 * k * d * (1 if structure.is_diagonal and family.has_marginals else d),
        f"A mixture with k = {k} on {d} columns",
        'Use covariance="factor", or fewer columns.',
    )
    resolution = options.get("resolution", "auto")
    spread = spread_ties(table, resolution, options.get("limits", "auto"), bounds, k, counts is not None)
    frame = measure_frame(spread.values, table.values, structure.needs_common_scale)
    spec = Spec(
        family_name=family.name,
        k=k,
        table=table,
        observed=spread.values,
        frame=frame,
        known=known,
        classes=classes,
        noise=check_flag("noise", options.get("noise", False)),
        covariance=covariance,
        shared=_read_shared(family, options.get("shared"), letter, requested),
        family_options=own_options,
        priors={},
        marginalize=check_flag("marginalize", options.get("marginalize", False)),
        notes=(*notes, *spread.notes),
        cautions=(*spread.cautions, *_shape_cautions(table, k, structure)),
        request={name: value for name, value in options.items() if name not in (*BY_ROW, "priors")},
        samples=samples,
        recording=None if spread.recording.is_exact else spread.recording,
        bounds=bounds,
        counts=counts,
    )
    for kind in Parts._fields:
        spec = getattr(spec.parts, kind).prepared(Request(options, requested, spread.steps))
    return replace(spec, priors=choose_priors(spec, requested))


def rebuild(spec: Spec, priors: Mapping[str, Any] | str) -> Spec:
    """The same model with some priors swapped."""
    swapped = requested_priors(priors, spec.family, spec.d)
    # A new prior replaces the upper level of the old one.
    outdated = {f"{name}_strength" for name in swapped}
    outdated |= {"log_pooling", "pooled_scale"} if "Sigma" in swapped else set()
    kept = {name: prior for name, prior in spec.priors.items() if prior.given and name not in outdated}
    labels = None if spec.classes is None else [spec.classes[j] if j >= 0 else None for j in spec.known]
    by_row = {"labels": labels, "samples": spec.samples, "bounds": spec.bounds}
    built = build_spec(
        spec.table, spec.k, spec.family_name, {**spec.request, **by_row, "priors": kept | swapped}
    )
    return replace(built, counts=spec.counts, cautions=spec.cautions)
