"""The colour and marker of each cluster, which pictures and pages share."""

# Okabe and Ito's colours, then Paul Tol's. No twenty colours suit every eye, so markers differ too.
COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288",
    "#999933", "#882255", "#44AA99", "#663333", "#EE99AA", "#225522", "#AA4499",
    "#DDCC77", "#004488", "#BBCC33", "#CC3311", "#77AADD", "#997700",
)  # fmt: skip
_MARKERS = "os^DvP<p>"
INK, GREY = "#222222", "#8A8A8A"


def colour(component: int) -> str:
    """Noise is component -1."""
    return GREY if component < 0 else COLOURS[component % len(COLOURS)]


def marker(component: int) -> str:
    return "x" if component < 0 else _MARKERS[component % len(_MARKERS)]
