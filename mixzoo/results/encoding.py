"""All of a fit that is not an array, to and from JSON. A change here needs a new format version."""

import json
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from mixzoo.models.counts import Counts
from mixzoo.models.families import FAMILIES
from mixzoo.models.parts.warp import WarpPart
from mixzoo.models.priors.prior import Prior
from mixzoo.models.recording import Intervals, Recording
from mixzoo.models.samples import Samples
from mixzoo.models.scaling import Frame
from mixzoo.models.spec import Spec
from mixzoo.models.table import Table
from mixzoo.results.run import Run


def _plain(value: Any) -> Any:
    """What JSON can hold. Anything else is kept as its text."""
    if value is None or isinstance(value, str | int | float):
        return value
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set):
        return [_plain(item) for item in value]
    return _plain(value.tolist()) if hasattr(value, "tolist") else str(value)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _arrays(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: np.array(value, float) if isinstance(value, list) else value for name, value in values.items()
    }


def _fields(record: Any, *left_out: str) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record) if field.name not in left_out}


def _encode_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return {"range": [index.start, index.stop, index.step], "names": index.names}
    levels = map(index.get_level_values, range(index.nlevels))
    return {
        "levels": [{"dtype": str(level.dtype), "values": level} for level in levels],
        "names": index.names,
    }


def _decode_level(dtype: str, values: list[Any]) -> pd.Index:
    values = list(map(_tuples, values))
    try:
        return pd.Index(values, dtype=dtype, tupleize_cols=False)
    except (TypeError, ValueError):  # a type that cannot be rebuilt from its text, such as an interval
        return pd.Index(values, dtype=object, tupleize_cols=False)


def _decode_index(stored: Mapping[str, Any]) -> pd.Index:
    names = _tuples(stored["names"])
    if "range" in stored:
        return pd.RangeIndex(*stored["range"], name=names[0])
    levels = [_decode_level(**level) for level in stored["levels"]]
    return pd.MultiIndex.from_arrays(levels, names=names) if len(levels) > 1 else levels[0].rename(names[0])


def _decode_frame(family_name: str, stored: Mapping[str, Any]) -> Frame:
    """Format 1 gave every frame the fields of every kind."""
    own = FAMILIES[family_name].parts if family_name in FAMILIES else {}
    kind = cast(type[WarpPart], own.get("warp", WarpPart)).frame_type
    return kind(**{field.name: stored[field.name] for field in fields(kind)})


def encode(spec: Spec, run: Run) -> bytes:
    table = spec.table
    description = {
        "model": _fields(
            spec, "table", "observed", "frame", "known", "priors", "samples", "recording", "bounds", "counts"
        ),
        **({"recording": _fields(spec.recording)} if spec.recording else {}),
        **({"counted_index": _encode_index(spec.counts.table.index)} if spec.counts else {}),
        **({"samples": spec.samples.names} if spec.samples else {}),
        "priors": {name: _fields(prior, "dist") for name, prior in spec.priors.items()},
        "table": {
            "columns": table.columns,
            "named": table.named,
            "image": table.image,
            "provenance": table.provenance,
            "index": _encode_index(table.index),
        },
        "frame": _fields(spec.frame),
        "run": _fields(run),
    }
    return json.dumps(_plain(description)).encode()


def arrays_of(spec: Spec) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """The rest of a specification, with dims."""
    cells, given = ("row", "column"), ("given_row", "column")
    arrays = {
        "data": (cells, spec.table.values),
        "modelled": (cells, spec.observed),
        "known": (cells[:1], spec.known),
    }
    if spec.samples:
        arrays["samples"] = cells[:1], spec.samples.codes
    if spec.bounds:
        arrays |= {"lower": (cells, spec.bounds.lower), "upper": (cells, spec.bounds.upper)}
    if spec.counts:
        arrays |= {"counted": (given, spec.counts.table.values), "counts": (given[:1], spec.counts.values)}
    return arrays


def decode(text: bytes, arrays: Mapping[str, np.ndarray]) -> tuple[Spec, Run]:
    stored, counts = json.loads(text), None
    names = stored["table"]
    table = Table(
        arrays["data"],
        tuple(names["columns"]),
        _decode_index(names["index"]),
        names["named"],
        image=tuple(names.get("image", ())),
        provenance=names.get("provenance", {}),
    )
    if "counted_index" in stored:
        given = replace(table, values=arrays["counted"], index=_decode_index(stored["counted_index"]))
        counts = Counts(given, arrays["counts"])
    spec = Spec(
        **{name: _tuples(value) for name, value in stored["model"].items()},
        table=table,
        observed=arrays["modelled"],
        recording=Recording(**_arrays(stored["recording"])) if "recording" in stored else None,
        bounds=Intervals(arrays["lower"], arrays["upper"]) if "lower" in arrays else None,
        counts=counts,
        known=arrays["known"],
        samples=Samples(np.asarray(arrays["samples"], np.int32), _tuples(stored["samples"]))
        if "samples" in stored
        else None,
        frame=_decode_frame(stored["model"]["family_name"], _arrays(stored["frame"])),
        priors={
            name: Prior(
                **prior | {"arguments": _arrays(prior["arguments"]), "limits": tuple(prior["limits"])}
            )
            for name, prior in stored["priors"].items()
        },
    )
    return spec, Run(**{name: _tuples(value) for name, value in stored["run"].items()})
