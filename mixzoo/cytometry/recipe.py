"""How one file was read, so that others can be read alike. A saved fit holds these fields as JSON."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field

from mixzoo.cytometry.scales import Scale, Transform
from mixzoo.tables.names import listed


@dataclass(frozen=True)
class ScalingRecipe:
    compensate: bool
    transform: Transform
    scales: dict[str, list] = field(default_factory=dict)  # by channel: a `Scale`'s kind and parameters
    transformed: list[str] | None = None  # the channels that came transformed; None until a file is read

    @property
    def is_of_format_3(self) -> bool:
        """Or older. Such fits have scales, but no list of transformed channels."""
        return bool(self.scales) and self.transformed is None

    def scale_of(self, name: str) -> Scale | None:
        """Exports often change the case of a marker's name."""
        alike = (scale for other, scale in self.scales.items() if other.casefold() == name.casefold())
        written = self.scales.get(name) or next(alike, None)
        return Scale(written[0], tuple(written[1:])) if written else None


def refuse_other_scaling(
    path: str | os.PathLike[str],
    own: ScalingRecipe,
    model: str,
    expected: ScalingRecipe,
    names: Iterable[str],
) -> None:
    """No scale joins raw values with those that another program has transformed. `model` had `expected`."""
    if expected.transformed is None or expected.transform not in ("auto", None):
        return
    here, there = ({name.casefold() for name in each.transformed or ()} for each in (own, expected))
    shared = [name for name in names if expected.scale_of(name)]
    for differing, where in (
        (here - there, (os.fspath(path), model)),
        (there - here, (model, os.fspath(path))),
    ):
        if found := [name for name in shared if name.casefold() in differing]:
            raise ValueError(
                f"The values of {listed(found, 5)} seem transformed already in {where[0]}, but not in {where[1]}. "
                "Export all files in one way. If all are raw, cluster them with a --transform (transform=)."
            )
