"""A base for hierarchical blocks that hold a radio."""

from typing import Any

from gnuradio import gr

from skysounder.blocks._runtime.base import Kept


class _Delegate(gr.hier_block2):
    def to_basic_block(self) -> Any:
        # GNU Radio's wrapper only forwards this name, in a way that differs by release, so `super()` fails.
        return self._impl.to_basic_block()


class Hierarchy(Kept, _Delegate):
    """Lives as long as the top block that connects it, and no longer, since a radio is claimed till then.

    Hold inner Python blocks in attributes, and connect to `own_ports`, which does not keep it for good.
    """

    @property
    def own_ports(self) -> Any:
        """This block, as an endpoint for its own connections."""
        return _Delegate.to_basic_block(self)
