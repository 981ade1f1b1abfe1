"""All of a fit that is not an array, to and from JSON. A change here needs a new format version."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, cast

import numpy as np
import pandas as pd

from mixzoo.models.categories import CategoricalColumn
from mixzoo.models.families import FAMILIES
from mixzoo.models.parts.assembly import ROW_OPTIONS
from mixzoo.models.parts.warp import WarpPart
from mixzoo.models.priors.prior import Prior
from mixzoo.models.recording import ColumnRules
from mixzoo.models.row_data import RowData, RowOption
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


#: Fields of `Spec`, by the names that files give them. A field may be renamed; a name here may not.
_MODEL = {
    name: name for name in ("family_name", "k", "k_range", "noise", "covariance", "shared", "family_options")
}
_MODEL |= {
    name: name for name in ("marginalize", "blur", "notes", "cautions", "request", "compact", "factors")
}
Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]


def _encode_entry(option: RowOption) -> dict[str, Any]:
    """All of it but the arrays, which `arrays_of` has."""
    entry = option.entry()
    return {
        "arrays": [name for name, value in entry.items() if isinstance(value, np.ndarray)],
        "indexes": {
            name: _encode_index(value) for name, value in entry.items() if isinstance(value, pd.Index)
        },
        "plain": {
            name: value for name, value in entry.items() if not isinstance(value, np.ndarray | pd.Index)
        },
    }


def encode(spec: Spec, run: Run) -> bytes:
    table = spec.table
    description = {
        "model": {name: getattr(spec, field) for name, field in _MODEL.items()},
        "by_row": {option.name: _encode_entry(option) for option in spec.by_row},
        **({"recording": _fields(spec.recording)} if spec.recording else {}),
        "priors": {name: _fields(prior, "dist", "links") for name, prior in spec.priors.items()},
        "table": {
            "columns": table.columns,
            "named": table.named,
            "image": table.image,
            "provenance": table.provenance,
            "index": _encode_index(table.index),
            "categorical": list(map(_fields, table.categorical)),
        },
        "frame": _fields(spec.frame),
        "run": _fields(run),
    }
    return json.dumps(_plain(description)).encode()


def arrays_of(spec: Spec) -> Arrays:
    """The rest of a specification, with dims."""
    arrays: Arrays = {
        "data": (("row", "column"), spec.table.values),
        "modelled": (("row", "column"), spec.observed),
    }
    for option in spec.by_row:
        for name, value in option.entry().items():
            if isinstance(value, np.ndarray):
                key = f"{option.name}_{name}"
                arrays[key] = tuple(f"{key}_{axis}" for axis in range(value.ndim)), value
    return arrays


def _entries(stored: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> dict[str, dict[str, Any]]:
    return {
        option: {name: arrays[f"{option}_{name}"] for name in entry["arrays"]}
        | {name: _decode_index(index) for name, index in entry["indexes"].items()}
        | {name: _tuples(value) for name, value in entry["plain"].items()}
        for option, entry in stored["by_row"].items()
    }


def _entries_before_format_4(
    stored: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> dict[str, dict[str, Any]]:
    entries = {}
    if (classes := stored["model"]["classes"]) is not None:
        entries["labels"] = {"known": arrays["known"], "classes": _tuples(classes)}
    if "samples" in stored:
        entries["samples"] = {
            "codes": arrays["samples"].astype(np.int32),
            "names": _tuples(stored["samples"]),
        }
    if "lower" in arrays:
        entries["bounds"] = {"lower": arrays["lower"], "upper": arrays["upper"]}
    if "counted_index" in stored:
        index = _decode_index(stored["counted_index"])
        entries["counts"] = {"values": arrays["counts"], "cells": arrays["counted"], "index": index}
    return entries


def decode(text: bytes, arrays: Mapping[str, np.ndarray]) -> tuple[Spec, Run]:
    stored = json.loads(text)
    names, model = stored["table"], stored["model"]
    table = Table(
        arrays["data"],
        tuple(names["columns"]),
        _decode_index(names["index"]),
        names["named"],
        image=tuple(names.get("image", ())),
        provenance=names.get("provenance", {}),
        categorical=tuple(
            CategoricalColumn(**each | {"levels": tuple(each["levels"])})
            for each in names.get("categorical", ())
        ),
        codes=arrays.get("categories_codes"),
    )
    entries = (_entries if "by_row" in stored else _entries_before_format_4)(stored, arrays)
    kinds = {kind.name: kind for kind in ROW_OPTIONS}
    spec = Spec(
        **{field: _tuples(model[name]) for name, field in _MODEL.items() if name in model},
        table=table,
        observed=arrays["modelled"],
        by_row=RowData(*(kinds[name].restore(entry, table) for name, entry in entries.items())),
        recording=ColumnRules(**_arrays(stored["recording"])) if "recording" in stored else None,
        frame=_decode_frame(model["family_name"], _arrays(stored["frame"])),
        priors={
            name: Prior(
                **prior | {"arguments": _arrays(prior["arguments"]), "limits": tuple(prior["limits"])}
            )
            for name, prior in stored["priors"].items()
        },
    )
    return spec, Run(**{name: _tuples(value) for name, value in stored["run"].items()})
