"""The draws that the chains have made, by name. They are held once: a result's arrays are views of these."""

import math

import numpy as np

from mixzoo.models.spec import Spec

Values = dict[str, np.ndarray]
_BULKY_BYTES, _FEWEST_WHOLE = 2**27, 8  # of all chains together; and draws of each


def whole_every(spec: Spec, chains: int, draws: int) -> int:
    """How many draws apart the bulky variables are kept."""
    size = 8 * chains * sum(math.prod(spec.shape_of(name)) for name in spec.bulky)
    return max(min(math.ceil(draws * size / _BULKY_BYTES), draws // _FEWEST_WHOLE), 1)


class KeptDraws:
    """Room for `most` draws of each chain. Only those numbered in `whole` have the bulky variables.

    The room is set aside at once: the allocator would not give back the memory of many small batches.
    """

    def __init__(self, bulky: tuple[str, ...], every: int, chains: int, most: int) -> None:
        self._bulky, self._every, self._most = bulky, every, most
        self._arrays: Values = {}
        self._counts, self._whole = [0] * chains, [np.zeros(0, int)] * chains

    @property
    def count(self) -> int:
        """That every chain has."""
        return min(self._counts)

    @property
    def whole(self) -> np.ndarray:
        return min(self._whole, key=len)

    def add(self, chain: int, values: Values) -> None:
        """Each chain may call this on its own thread."""
        numbers = self._counts[chain] + np.arange(len(values["weights"]))
        whole = numbers % self._every == 0
        for name, value in values.items():
            room, filled = self._most, self._counts[chain]
            if name in self._bulky:  # after `keep`, whole draws can lie closer than `every`
                value, room, filled = (
                    value[whole],
                    min(room, 2 * (room // self._every + 1)),
                    self._whole[chain].size,
                )
            if name not in self._arrays:
                self._arrays.setdefault(
                    name, np.empty((len(self._counts), room, *value.shape[1:]), value.dtype)
                )
            self._arrays[name][chain, filled : filled + len(value)] = value
        self._counts[chain] += numbers.size
        self._whole[chain] = np.append(self._whole[chain], numbers[whole])

    def gathered(self) -> Values:
        """(chain, draw, ...) views, which `keep` overwrites."""
        return {
            name: array[:, : self.whole.size if name in self._bulky else self.count]
            for name, array in self._arrays.items()
        }

    def keep(self, numbers: np.ndarray) -> None:
        """Forget all other draws, and number these afresh. `numbers` must rise."""
        whole = np.isin(self.whole, numbers)
        for name, value in self.gathered().items():
            for place, number in enumerate(np.flatnonzero(whole) if name in self._bulky else numbers):
                value[:, place] = value[:, number]
        self._whole = [np.searchsorted(numbers, self.whole[whole])] * len(self._counts)
        self._counts = [numbers.size] * len(self._counts)
