"""Complete each row with its w and its missing cells, and sum the regression's moments."""

from mixzoo.custom_samplers.compiling import kernel
from mixzoo.custom_samplers.maths.elementary import fill
from mixzoo.custom_samplers.moves.density import DELTA, block_cells, factor_slot, measure_block
from mixzoo.custom_samplers.state import Chain, call_complete, call_draw_latent


@kernel
def augment_rows(chain: Chain, shard: int) -> None:
    """Draw w given z, then the missing cells given w. Without a latent kernel, w stays as it is."""
    groups = chain.groups
    for j in range(chain.design.k):
        fill(groups.shard_moments[shard, j].reshape(-1), 0.0)
        for place in range(groups.first_run[shard, j], groups.first_run[shard, j + 1]):
            start, stop, pattern = run = groups.runs[shard, place]
            w, d = groups.w[start:stop], chain.rows.observed[pattern]
            cells, first = block_cells(chain, j, groups.y, start, w.size, pattern, shard)
            slot = factor_slot(chain, j, pattern, shard)
            if chain.draw_latent != 0 or pattern != 0:
                measure_block(chain, j, slot, cells, first, w.size, pattern, shard)
            if chain.draw_latent != 0:
                delta, scratch = chain.scratch.vectors[shard, DELTA, : w.size], chain.scratch.law[shard]
                law = (chain.design.mixing, chain.now.shape[j], d, chain.factorised.q[slot])
                call_draw_latent(chain.draw_latent, (*law, delta, w, scratch, chain.streams[shard]))
            call_complete(chain.algebra.complete, (chain, j, slot, cells, first, run, shard))
