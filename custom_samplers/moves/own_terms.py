"""A user's own log-density terms: custom priors and potentials. They are 0 unless `parts.own_terms` is there."""

from mixzoo.custom_samplers.compiling import inlined
from mixzoo.custom_samplers.state import FIRST, Chain, call_move


@inlined
def own_log_density(chain: Chain) -> float:
    if chain.own_terms != 0:
        call_move(chain.own_terms, (chain, FIRST))
    return chain.own_values[0]


@inlined
def mark_own_terms(chain: Chain) -> None:
    """Before a proposal."""
    if chain.own_terms != 0:
        chain.own_values[1] = own_log_density(chain)


@inlined
def own_gain(chain: Chain) -> float:
    """Since the mark."""
    return own_log_density(chain) - chain.own_values[1]
