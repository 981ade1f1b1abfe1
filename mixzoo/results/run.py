"""How a fit was made."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Run:
    method: str  # "mcmc" or "em"
    seed: int | None = None
    thin: int = 1
    cautions: tuple[str, ...] = ()
    edits: tuple[str, ...] = ()  # what the user changed in the model
    held: tuple[str, ...] = ()  # the variables that PyMC's own steps drew
    objective: tuple[float, ...] = ()  # EM's, by iteration
    settled: bool = True  # EM met its stopping rule, or the chains got past tuning
    interrupted: bool = False
    labels_drawn: bool = False  # whether a user's terms read z, so that only its draws can tell the labels
