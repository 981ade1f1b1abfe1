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
    """Only the draws numbered in `whole` have the bulky variables."""

    def __init__(self, bulky: tuple[str, ...], every: int) -> None:
        self._bulky, self._every = bulky, every
        self._batches: list[Values] = []
        self.count, self.whole = 0, np.zeros(0, int)

    def add(self, values: Values) -> None:
        numbers = self.count + np.arange(len(values["weights"]))
        whole = numbers % self._every == 0
        self._batches.append(
            {name: value[whole] if name in self._bulky else value for name, value in values.items()}
        )
        self.count, self.whole = self.count + numbers.size, np.append(self.whole, numbers[whole])

    def gathered(self) -> Values:
        if len(self._batches) > 1:
            self._batches = [
                {
                    name: np.concatenate([batch.pop(name) for batch in self._batches])
                    for name in list(self._batches[0])
                }
            ]
        return self._batches[0]

    def keep(self, numbers: np.ndarray) -> None:
        """Forget all other draws, and number these afresh."""
        whole = np.isin(self.whole, numbers)
        self._batches = [
            {
                name: value[whole if name in self._bulky else numbers]
                for name, value in self.gathered().items()
            }
        ]
        self.count, self.whole = numbers.size, np.searchsorted(numbers, self.whole[whole])
