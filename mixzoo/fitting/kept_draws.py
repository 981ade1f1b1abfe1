"""The draws that one chain has made, by name."""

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
    """Room for `most` draws. Only those numbered in `whole` have the bulky variables.

    The room is set aside at once: the allocator would not give back the memory of many small batches.
    """

    def __init__(self, bulky: tuple[str, ...], every: int, most: int) -> None:
        self._bulky, self._every, self._most = bulky, every, most
        self._arrays: Values = {}
        self.count, self.whole = 0, np.zeros(0, int)

    def _filled(self, name: str) -> int:
        return self.whole.size if name in self._bulky else self.count

    def add(self, values: Values) -> None:
        numbers = self.count + np.arange(len(values["weights"]))
        whole = numbers % self._every == 0
        for name, value in values.items():
            room = self._most
            if name in self._bulky:  # after `keep`, whole draws can lie closer than `every`
                value, room = value[whole], min(room, 2 * (room // self._every + 1))
            if name not in self._arrays:
                self._arrays[name] = np.empty((room, *value.shape[1:]), value.dtype)
            self._arrays[name][self._filled(name) :][: len(value)] = value
        self.count, self.whole = self.count + numbers.size, np.append(self.whole, numbers[whole])

    def gathered(self) -> Values:
        """Views, which `keep` overwrites."""
        return {name: array[: self._filled(name)] for name, array in self._arrays.items()}

    def keep(self, numbers: np.ndarray) -> None:
        """Forget all other draws, and number these afresh."""
        whole = np.isin(self.whole, numbers)
        for name, value in self.gathered().items():
            kept = value[whole if name in self._bulky else numbers]
            value[: len(kept)] = kept
        self.count, self.whole = numbers.size, np.searchsorted(numbers, self.whole[whole])
