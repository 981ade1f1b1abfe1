"""The posterior of the number of components."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mixzoo.display.canvas import colour, finish, wrapped_panels
from mixzoo.results.counted_view import CountedView
from mixzoo.results.grouping import Grouping


def plot_count(fit: Grouping) -> Figure:
    if not isinstance(fit, CountedView):
        raise ValueError(
            "This fit has one k. To sample it, give the factory a range, such as k=range(1, 11)."
        )
    figure, (axes,) = wrapped_panels(1, 1, 6.0, 3.4)
    shown = {
        "components with a row": fit.occupied_probabilities,
        "k, with the empty ones": fit.k_probabilities,
    }
    for place, (label, shares) in enumerate(shown.items()):
        axes.bar(shares.index + 0.4 * place - 0.2, shares, 0.38, color=colour(place), label=label)
    last = max(shares.index[shares > 0.002].max() for shares in shown.values())
    axes.set(xlim=(0.4, min(last + 1, fit.declared.k) + 0.6), xlabel="number", ylabel="posterior probability")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False)
    return finish(figure, "How many components", [])
