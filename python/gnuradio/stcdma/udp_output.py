"""The UDP Output block."""

import socket
import weakref
from contextlib import suppress
from typing import Any

import pmt

from stcdma._util import checks

from .messages import payload_of
from .stream_block import StreamBlock


class udp_output(StreamBlock):
    """Sends each PDU on the message port `pdus` as one datagram, to one address for good.

    GNU Radio's Socket PDU, as a client, listens on every interface, and sends to whoever last sent
    it a datagram. This socket is connected and is never read. To loopback, it binds loopback alone.

    Args:
        host: A name or an address.
        port: From 1 to 65535, or 0 to send nothing.
    """

    def __init__(self, host: str = "127.0.0.1", port: int = 52002) -> None:
        self._socket = _connected(host, port) if checks.integer("port", port, 0, 65535) else None
        super().__init__("udp_output", 0, 0)
        #: Messages that could not be sent.
        self.refused = 0
        if self._socket:
            weakref.finalize(self, self._socket.close)
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.handle_pdu)

    def handle_pdu(self, message: Any) -> None:
        if self._socket is None:
            return
        try:
            # If nothing was listening for the last one, that error would swallow this one.
            self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            with suppress(ConnectionRefusedError):
                self._socket.send(payload_of(message))
        except (OSError, ValueError) as error:
            self.refused += 1
            if self.refused == 1:
                self.warn(f"not sent: {error}")


def _connected(host: str, port: int) -> socket.socket:
    try:
        if not host or not isinstance(host, str):
            raise ValueError("it is no text")
        family, kind, _, _, address = socket.getaddrinfo(host, int(port), type=socket.SOCK_DGRAM)[0]
        outlet = socket.socket(family, kind)
        outlet.connect(address)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"host must be one that can be reached, got {checks.shown(host)} ({error})"
        ) from None
    return outlet
