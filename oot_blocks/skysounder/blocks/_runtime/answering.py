"""The base of the blocks that answer messages from a model of the link."""

from typing import TYPE_CHECKING, Any

import pmt
from gnuradio import gr

from skysounder.blocks._runtime.base import Kept
from skysounder.blocks._runtime.messages import from_message, to_message
from skysounder.cautions import Caution, WarnOnce
from skysounder.checks import one_of

if TYPE_CHECKING:
    from skysounder.models.hover_loss import HoverLink

_IN, _OUT = pmt.intern("in"), pmt.intern("out")


def preset_link(distance_m: float, hover: str, airframe_loss_db: float = 0.0, **options: Any) -> "HoverLink":
    from skysounder.models.hover import PRESETS
    from skysounder.models.hover_loss import End, HoverLink

    one_of("hover", hover, PRESETS)
    return HoverLink(distance_m, End(PRESETS[hover], airframe_loss_db=airframe_loss_db), **options)


class Answering(Kept, gr.basic_block):
    """Answers a message with at most one. A bad one is counted in ``dropped``, and no more."""

    def __init__(self) -> None:
        gr.basic_block.__init__(self, name=type(self).__name__, in_sig=None, out_sig=None)
        self.dropped = 0
        self._warn = WarnOnce()
        self.message_port_register_in(_IN)
        self.message_port_register_out(_OUT)
        self.set_msg_handler(_IN, self.handle)

    def answer(self, body: dict[str, Any]) -> dict[str, Any] | None:
        raise NotImplementedError

    def handle(self, message: Any) -> None:
        try:
            if reply := self.answer(from_message(message)):
                self.message_port_pub(_OUT, to_message(reply))
        except Exception as error:  # noqa: BLE001  (an exception here would freeze the flowgraph)
            self.dropped += 1
            self._warn(
                Caution(
                    "messages_dropped",
                    f"{type(self).__name__} dropped a message: {error}",
                    "check what sends to it",
                )
            )
