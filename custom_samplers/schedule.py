"""A sweep: the parts' moves, in the order of their phases.

The order carries the proof: whatever a move integrates out is drawn afresh before any later move reads it.
"""

from itertools import groupby

import numpy as np

from mixzoo.custom_samplers.moves.tuned import cool
from mixzoo.custom_samplers.parts import Move, Over, Phase
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.state import MOVE

#: What moves compute from the state, and what outdates each.
SUMMARIES = {
    "groups": {"z", "cells"},
    "distances": {"z", "cells", "location", "drift", "sigma", "warp"},
    "sums": {"z", "cells", "w", "missing", "warp"},  # by shard
    "moments": {"z", "cells", "w", "missing", "warp", "strength"},
}
_COOL = Move(cool, Phase.FINISH, Over.ONCE, "", {})


def _offered(problem: Problem) -> list[Move]:
    moves = [move for part in problem.parts for move in part.moves(problem)]
    permitted = [move for move in moves if all(part.permits(move) for part in problem.parts)]
    return sorted(permitted, key=lambda move: move.phase)


def preparation(problem: Problem) -> list[Move]:
    """What must run after the parameters are set from outside."""
    return [move for move in _offered(problem) if move.phase == Phase.PREPARE]


def sweep(problem: Problem) -> list[Move]:
    """A move is left out if it reads a summary that no part supplies."""
    moves = [move for move in _offered(problem) if move.phase != Phase.PREPARE]
    lacking = SUMMARIES.keys() - {name for move in moves for name in move.draws}
    return [*(move for move in moves if lacking.isdisjoint(move.reads.split())), _COOL]


def faults(moves: list[Move]) -> list[str]:
    """Where a sweep reads, or ends with, something that was integrated out or outdated. A valid one has none."""
    drawn = {name for move in moves for name in move.draws}
    stale, found = set(SUMMARIES), []
    for move in moves:
        found += [
            f"{move.kernel.__name__} reads a stale {name}" for name in move.reads.split() if name in stale
        ]
        stale |= drawn.intersection(move.integrates.split())
        stale |= {name for name, sources in SUMMARIES.items() if not sources.isdisjoint(move.draws)}
        stale -= move.draws.keys()
    return found + [f"the sweep ends with a stale {name}" for name in sorted(stale - SUMMARIES.keys())]


def methods(problem: Problem, quantity: str) -> str:
    """How a sweep draws a quantity, in words."""
    return ", and ".join(sorted({move.draws.get(quantity, "") for move in sweep(problem)} - {""})) or "none"


def link(problem: Problem, moves: list[Move]) -> np.ndarray:
    """One row per stage of like moves: its number of tasks, then the moves' addresses, padded with 0.

    The number is negative if the tasks are the components, and an address if an overrelaxed sweep leaves it out.
    """
    tasks = {Over.ONCE: 1, Over.SHARDS: problem.rows.shards.size - 1, Over.COMPONENTS: -problem.design.k}
    stages = [
        [tasks[over], *(MOVE.address(move.kernel) * (-1 if move.plain_only else 1) for move in stage)]
        for over, stage in groupby(moves, key=lambda move: move.over)
    ]
    width = max(map(len, stages), default=1)
    return np.array([stage + [0] * (width - len(stage)) for stage in stages], np.int64).reshape(-1, width)
