"""Every schedule is in a valid order."""

import numpy as np
import pytest

from mixzoo.custom_samplers import schedule
from mixzoo.custom_samplers.moves.joint import LEARNED_AFTER
from mixzoo.custom_samplers.moves.overshoot import overshoot_components
from mixzoo.custom_samplers.parts import covariance as covariance_part
from mixzoo.custom_samplers.sampler import Sampler
from mixzoo.custom_samplers.search.resizing import resize
from mixzoo.models.edits import close_held
from mixzoo.models.lowering import lower
from mixzoo.models.structures import STRUCTURES
from tests.families import every_family
from tests.joint import small_spec


@every_family
@pytest.mark.parametrize("covariance", STRUCTURES)
@pytest.mark.parametrize("recorded", [False, True])
def test_no_move_reads_what_another_integrated_out(family, covariance, recorded, monkeypatch):
    monkeypatch.setattr(covariance_part, "_OVERSHOT_FROM", 0)
    if (family, covariance) == ("mspe", "factor"):
        pytest.skip("refused; see test_wide.py")
    spec = small_spec(family, 3, covariance=covariance, noise=True, recorded=recorded)
    for held in [[], *([name] for name in [*spec.dims, *spec.latents])]:
        moves = schedule.sweep(lower(spec, close_held(spec, held)))
        assert schedule.faults(moves) == [], held
        if overshoot_components in [move.kernel for move in moves]:  # then the draw of z reads z
            assert schedule.faults([move for move in moves if not move.plain_only]) == [], held
            assert not any("z" in move.integrates.split() for move in moves)


@pytest.mark.parametrize(
    ("late", "fault"),
    [
        ("augment_rows", "reduce_moments reads a stale sums"),
        ("group_rows", "measure_rows reads a stale groups"),
        ("draw_coefficients", "rescale_latents reads a stale location"),
        ("slice_shape", "the sweep ends with a stale w"),
        ("draw_pooling", "the sweep ends with a stale sigma"),
    ],
)
def test_a_move_out_of_order_is_caught(late, fault):
    moves = sorted(schedule.sweep(lower(small_spec("t"))), key=lambda move: move.kernel.__name__ == late)
    assert fault in schedule.faults(moves)


@every_family
@pytest.mark.parametrize("recorded", [False, True])
def test_a_follower_goes_on_exactly_as_its_tuned_leader_would(family, recorded):
    problem = lower(small_spec(family, 3, recorded=recorded))
    leader, follower = Sampler(problem, 1), Sampler(problem, 2)
    leader.set_tuning(True)
    leader.run(1, LEARNED_AFTER + 20)
    leader.set_tuning(False)
    follower.follow(leader)
    leader.load(follower.chain.now.flat)
    follower.chain.streams[:] = leader.chain.streams
    np.testing.assert_allclose(follower.run(1), leader.run(1))


@every_family
def test_a_resized_problem_samples_as_one_built_at_that_size(family):
    resized, built = resize(lower(small_spec(family, k=2)), 3), lower(small_spec(family, k=3))
    np.testing.assert_allclose(Sampler(resized, 1).run(3), Sampler(built, 1).run(3))
