import numpy as np
import pytest

from mixzoo.fitting.kept_draws import KeptDraws


@pytest.mark.parametrize("most", [1, 17, 64, 301])
@pytest.mark.parametrize("every", [1, 2, 3, 8])
def test_draws_stay_paired_with_their_bulky_variables_as_a_chain_goes_on(most, every):
    kept, expected, made = KeptDraws(("loadings",), every, 2, most), np.zeros(0), 0
    for _ in range(6):
        while kept.count < most:
            batch = made + np.arange(min(5, most - kept.count), dtype=float)
            for chain in range(2):
                kept.add(chain, {"weights": batch + chain, "loadings": -batch})
            expected, made = np.append(expected, batch), made + batch.size
        np.testing.assert_array_equal(kept.gathered()["weights"], [expected, expected + 1])
        np.testing.assert_array_equal(kept.gathered()["loadings"], [-expected[kept.whole]] * 2)
        numbers = np.arange(most - 1, most // 2, -2)[::-1]
        kept.keep(numbers)
        expected = expected[numbers]
