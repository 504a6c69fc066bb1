"""What the simulated channels share: one input, through a channel, to outputs marked as simulated."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from skysounder.blocks._runtime import tags
from skysounder.blocks._runtime.pacing import Pacer


def pass_through(
    block: gr.sync_block,
    apply: Callable[[np.ndarray], np.ndarray],
    pacer: Pacer | None,
    samples: np.ndarray,
    output_items: Any,
) -> int:
    """A channel's ``work()``. ``apply`` gives a row for each output, or more."""
    count = len(samples)
    if pacer:
        count = min(count, pacer.chunk)
        pacer.wait_for(count)
    start = block.nitems_written(0)
    for port, row in enumerate(apply(samples[:count])[: len(output_items)]):
        output_items[port][:count] = row
        for offset in tags.simulated_offsets(start, start + count):
            block.add_item_tag(port, offset, tags.SIMULATED, pmt.PMT_T)
    return count
