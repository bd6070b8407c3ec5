"""The Text Sink block."""

import sys
from contextlib import suppress
from typing import Any

import pmt

from stcdma._util import checks
from stcdma._util.text import printable

from .messages import payload_of
from .stream_block import StreamBlock

_MOST_LINES = 500


class text_sink(StreamBlock):
    """Shows each PDU on the message port `pdus` as one line, with control characters escaped.

    Args:
        window: Show the lines in the QT `widget`, and not on standard output.
    """

    def __init__(self, window: bool = False) -> None:
        self.widget = _pane() if checks.flag("window", window) else None
        super().__init__("text_sink", 0, 0)
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.handle_pdu)

    def handle_pdu(self, message: Any) -> None:
        try:
            line = printable(payload_of(message).decode(errors="backslashreplace"))
        except ValueError as error:
            self.warn(f"not shown: {error}")
            return
        if self.widget is not None:
            self.widget.line.emit(line)
        else:
            print_line(line)


def print_line(line: str) -> None:
    """Print whatever the terminal's encoding, and even if nothing reads it any more."""
    encoding = sys.stdout.encoding or "ascii"
    with suppress(OSError):
        print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _pane() -> Any:
    from PyQt5 import QtCore, QtWidgets

    if QtWidgets.QApplication.instance() is None:
        raise ValueError("window needs a QT GUI flowgraph, got one without a QApplication")

    class Pane(QtWidgets.QPlainTextEdit):
        #: A signal carries each line over to the thread that may draw.
        line = QtCore.pyqtSignal(str)

    pane: Any = Pane()
    pane.setReadOnly(True)
    pane.setMaximumBlockCount(_MOST_LINES)
    pane.setPlaceholderText("Received packets appear here.")
    pane.line.connect(pane.appendPlainText)
    return pane
