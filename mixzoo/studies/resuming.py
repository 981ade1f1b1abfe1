"""A fit's place in a folder of results: reuse what is there only if it answers the same request."""

import json
import os
from pathlib import Path
from typing import Any, cast

import numpy as np

from mixzoo.answers.answer import view_of
from mixzoo.answers.fit import Fit
from mixzoo.answers.loading import load
from mixzoo.fitting.settings import Settings
from mixzoo.models.on_demand import pm
from mixzoo.models.spec import Spec
from mixzoo.results.encoding import arrays_of, decode, encode
from mixzoo.results.storage import CutShortError

_RECORD = "mixzoo_request"  # an attribute of the saved fit, for what the fit itself does not tell
_ROUNDING = 1e-9  # another processor may sum in another order


def _fingerprint(dist: Any) -> list[float]:
    """A custom prior is saved only as abridged text, so it is known by a seeded draw and its density."""
    draw = pm.draw(dist, random_seed=0, mode="FAST_COMPILE")
    return np.append(draw, pm.logp(dist, draw).eval(mode="FAST_COMPILE")).tolist()


def _model_traits(spec: Spec) -> dict[str, Any]:
    """By the name of the option that sets them. Default priors and the scaling follow from these."""
    priors = {
        name: (prior.kind, prior.text, prior.limits, {key: prior[key].tolist() for key in prior.arguments})
        for name, prior in spec.priors.items()
        if prior.given
    }
    return {
        "family": spec.family_name,
        "k": spec.k,
        "column names": spec.table.columns,
        "limits or resolution": spec.recording and [rule.tolist() for rule in vars(spec.recording).values()],
        "noise": spec.noise,
        "covariance": spec.covariance,
        "select_columns": "relevant" in spec.dims,
        "shared": spec.shared,
        "priors": priors,
        **spec.family_options,
    }


def _model_differences(saved: Fit, spec: Spec) -> list[str]:
    # Saving turns some labels into text, so the request goes through the same change.
    arrays = {name: values for name, (_, values) in arrays_of(spec).items()}
    old, new = view_of(saved).spec, decode(encode(spec, view_of(saved).run), arrays)[0]
    if not np.array_equal(old.table.values, new.table.values, equal_nan=True):
        return ["data"]
    tolerance, traits = _ROUNDING * new.frame.spread, _model_traits(old)
    same = {name: traits.get(name) == value for name, value in _model_traits(new).items()} | {
        "row names": old.table.index.equals(new.table.index),
        "resolution": np.allclose(old.observed, new.observed, 0, tolerance, equal_nan=True),
        "origin": np.allclose(old.frame.origin, new.frame.origin, 0, tolerance),
    }
    return old.by_row.differences(new.by_row) + [name for name, alike in same.items() if not alike]


class SavedFit:
    """The file for one request. `seeded` says whether the user chose the seed; if not, any seed will do."""

    def __init__(self, path: Path, spec: Spec, settings: Settings, seeded: bool) -> None:
        self._path, self._spec, self._seeded = path, spec, seeded
        sampling = ("draws", "chains", "tune", "thin", "store_latents") if settings.method == "mcmc" else ()
        names = ("method", "starts", "random_seed", *sampling)
        self._settings = {
            name: np.asarray(getattr(settings.for_columns(spec.d), name)).item() for name in names
        }
        self._unasked = {"tune"}.intersection(settings.unset)  # its default has been longer
        self._priors = {
            name: _fingerprint(prior.dist) for name, prior in spec.priors.items() if prior.is_custom
        }

    def _run_differences(self, saved: Fit) -> list[str]:
        """A fit without the record is judged by what it shows."""
        record, sizes = json.loads(saved.idata.attrs.get(_RECORD, "{}")), saved.idata["posterior"].sizes
        old = {"method": saved.method, "draws": sizes["draw"], "chains": sizes["chain"]}
        old |= record.get("settings", {})
        if not self._seeded:
            old.pop("random_seed", None)
        differences = [
            name
            for name, value in self._settings.items()
            if old.get(name, value) != value and name not in self._unasked
        ]
        for name, numbers in self._priors.items():
            theirs = record.get("priors", {}).get(name, numbers)
            if len(theirs) != len(numbers) or not np.allclose(theirs, numbers, _ROUNDING, 0, equal_nan=True):
                differences.append("priors")
        return differences

    def load(self) -> Fit | None:
        """None if there is no fit to lose. Raises FileExistsError for a file that is not this request's."""
        if not os.path.lexists(self._path):
            return None
        try:
            saved = load(self._path)
        except CutShortError:
            return None
        except (ValueError, OSError) as error:
            raise FileExistsError(f"{error} The file was kept; to fit again, move it away.") from error
        if not isinstance(saved, Fit):
            differences = ["kind of result"]
        else:
            differences = _model_differences(saved, self._spec) + self._run_differences(saved)
        if differences:
            raise FileExistsError(
                f"{self._path} holds a fit of other data or settings (it differs in "
                f"{', '.join(dict.fromkeys(differences))}). Delete it, or use another folder."
            )
        return cast(Fit, saved)

    def save(self, fit: Fit) -> None:
        fit.idata.attrs[_RECORD] = json.dumps({"settings": self._settings, "priors": self._priors})
        if self.load() is None:  # another run may have written here in the meantime
            fit.save(self._path)
