"""Log terms by component and row that come from outside, and that the draw of z must heed."""

import numpy as np

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.linalg import add_scaled
from mixzoo.custom_samplers.parts import CompiledPart, Kind, Move
from mixzoo.custom_samplers.problem import Problem
from mixzoo.custom_samplers.records import Matrix, Record, attachment
from mixzoo.custom_samplers.state import Chain


class LabelTable(Record):
    terms: Matrix  # (k, n) in the order of `Rows`, relative to the noise's


_table = attachment(LabelTable)


@kernel
def add_label_terms(chain: Chain, start: int, size: int, terms: Matrix) -> None:
    for j in range(chain.design.k):
        add_scaled(1.0, _table(chain).terms[j, start : start + size], terms[j, :size])


class GivenLabelTerms(CompiledPart):
    kind = Kind.TERMS

    def permits(self, move: Move) -> bool:
        return "z" not in move.integrates.split() and "overshooting" not in move.draws

    def equip(self, problem: Problem, chain: Chain, sampling: bool) -> None:
        chain.attach(LabelTable(terms=np.zeros((problem.design.k, len(problem.y)))))
        chain.add_row_terms(add_label_terms)


def set_label_terms(chain: Chain, terms: np.ndarray) -> None:
    """From (k, n) in the data's order, with one more row if there is noise."""
    k = chain.design.k
    chain.record(LabelTable).terms[:] = (terms[:k] - terms[k:].sum(axis=0))[:, chain.rows.source]
