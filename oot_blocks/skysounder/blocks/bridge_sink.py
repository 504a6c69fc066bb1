"""The block that publishes messages on the ZMQ bridge."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pmt
from gnuradio import gr

from skysounder.blocks._runtime.base import Kept
from skysounder.blocks._runtime.joined_rows import JoinedRows
from skysounder.blocks._runtime.messages import from_message
from skysounder.blocks._runtime.senders import drain
from skysounder.bridge import FLOWGRAPH_ENDPOINT, Publisher
from skysounder.cautions import Caution, warn

_IN = pmt.intern("in")


class bridge_sink(Kept, gr.basic_block):
    """Publishes messages on the ZMQ bridge.

    Its one port, the message port ``in``, takes dictionaries. One without a ``topic`` is an ``event`` if it
    has a ``kind``, a ``snapshot`` if it has a delay spread, and else ``metrics``. Several stream metrics may
    share the sink: their values for one window make one message. It binds in the constructor, so a busy
    port is reported before anything is recorded.

    Parameters
    ----------
    endpoint : str
        Where to bind, as for :class:`skysounder.bridge.Publisher`. By default port 5560 on loopback.
    keys : str or path, optional
        The bridge's key file, or its folder. With it traffic is encrypted.
    insecure : bool
        Allow an address beyond loopback without keys.

    Attributes
    ----------
    endpoint : str
        The address that was bound, with its real port.
    status : callable
        May be set to a function whose fields the heartbeats carry.

    Raises
    ------
    InputError
        If the address is busy or not allowed, or the key file cannot be used.
    """

    def __init__(
        self, endpoint: str = FLOWGRAPH_ENDPOINT, *, keys: Path | str | None = None, insecure: bool = False
    ) -> None:
        gr.basic_block.__init__(self, name="bridge_sink", in_sig=None, out_sig=None)
        self.status: Callable[[], Mapping[str, Any]] = dict
        self._security: dict[str, Any] = {"keys": keys, "insecure": insecure}
        self._open(endpoint)
        self._refused = 0
        self._joined = JoinedRows(self)
        self.message_port_register_in(_IN)
        self.set_msg_handler(_IN, self.handle)

    def _open(self, endpoint: str) -> None:
        self.publisher = Publisher(endpoint, role="flowgraph", **self._security)
        self.publisher.status = lambda: self.status()
        self.endpoint = self.publisher.endpoint
        self._closed = False

    def handle(self, message: Any) -> None:
        try:
            bodies = self._joined.add(from_message(message), is_last_queued=self.empty_p(_IN))
        except Exception as error:  # noqa: BLE001  (an exception here would freeze the flowgraph)
            self._refuse(error)
        else:
            self._publish_all(bodies)

    def _publish_all(self, bodies: list[dict[str, Any]]) -> None:
        for body in bodies:
            of_row = "snapshot" if "delay_spread_ns_0" in body else "metrics"
            self.publish(body.pop("topic", "event" if "kind" in body else of_row), body)

    def publish(self, topic: str, body: Mapping[str, Any]) -> None:
        """Send from any thread, without a PMT. It never blocks and never raises.

        Parameters
        ----------
        topic : str
            One of the bridge's topics. With another the message is dropped, and counted as ``junk``.
        body : mapping
            JSON or NumPy values, of at most 1 MiB as JSON.
        """
        try:
            self.publisher.publish(topic, body)
        except Exception as error:  # noqa: BLE001
            self._refuse(error)

    def _refuse(self, error: Exception) -> None:
        self._refused += 1
        if self._refused == 1:
            warn(
                Caution(
                    "messages_dropped",
                    f"the bridge sink dropped a message: {error}",
                    "check what sends to it",
                )
            )

    def counts(self) -> dict[str, int]:
        """Messages sent by topic, and those dropped as ``oversized`` or ``junk``."""
        return {**self.publisher.counts(), "junk": self._refused}

    def start(self) -> bool:
        if self._closed:  # lock() and unlock() stop and start every block
            self._open(self.endpoint)
        return True

    def stop(self) -> bool:
        for message in drain(self, "in"):
            self.handle(message)
        self._publish_all(self._joined.finish())
        self.close()
        return True

    def close(self) -> None:
        """Free the address. ``stop()`` does this; call it if the flowgraph never started."""
        self._closed = True
        self.publisher.close()
