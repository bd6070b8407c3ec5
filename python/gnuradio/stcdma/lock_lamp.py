"""The Lock Lamp block."""

from typing import Any

import pmt

from stcdma._util import checks
from stcdma._util.text import printable

from .messages import payload_of
from .stream_block import StreamBlock
from .text_sink import print_line

_COLOURS = {True: "#1b7837", False: "#b2182b"}


class lock_lamp(StreamBlock):
    """Shows whether a receiver has lock.

    Its message port `state` takes a `lock` message, a count of `users`, or a `diagnosis`, whose
    text it shows too.

    Args:
        label: Goes in front of the text.
        window: Show it as the green or red QT `widget`, and not on standard output.
    """

    def __init__(self, label: str = "", window: bool = False) -> None:
        self._prefix = f"{printable(str(label))}: " if label else ""
        self.widget = _lamp(f"{self._prefix}no lock") if checks.flag("window", window) else None
        super().__init__("lock_lamp", 0, 0)
        self.message_port_register_in(pmt.intern("state"))
        self.set_msg_handler(pmt.intern("state"), self.handle_state)

    def handle_state(self, message: Any) -> None:
        head, value = (pmt.car(message), pmt.cdr(message)) if pmt.is_pair(message) else (0, message)
        if pmt.is_bool(value):
            locked = pmt.to_bool(value)
            text = "locked" if locked else "no lock"
        elif pmt.is_integer(value):
            count = pmt.to_long(value)
            locked, text = count > 0, f"{count} user{'s' * (count != 1)} found"
        elif pmt.is_pdu(message) and pmt.is_u8vector(value):
            locked = pmt.eq(pmt.dict_ref(head, pmt.intern("locked"), pmt.PMT_F), pmt.PMT_T)
            text = printable(payload_of(message).decode(errors="backslashreplace"))
        else:
            self.warn("not shown: a message must be a lock, a count of users or a diagnosis")
            return
        if self.widget is not None:
            self.widget.changed.emit(locked, self._prefix + text)
        else:
            print_line(self._prefix + text)


def _lamp(text: str) -> Any:
    from PyQt5 import QtCore, QtWidgets

    if QtWidgets.QApplication.instance() is None:
        raise ValueError("window needs a QT GUI flowgraph, got one without a QApplication")

    class Lamp(QtWidgets.QLabel):
        #: A signal carries each change over to the thread that may draw.
        changed = QtCore.pyqtSignal(bool, str)

        def show_state(self, locked: bool, text: str) -> None:
            self.setText(text)
            self.setStyleSheet(f"color: white; background: {_COLOURS[locked]}; padding: 5px")

    lamp: Any = Lamp()
    lamp.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    lamp.setWordWrap(True)
    lamp.setSizePolicy(QtWidgets.QSizePolicy.Preferred, QtWidgets.QSizePolicy.Maximum)
    lamp.changed.connect(lamp.show_state)
    lamp.show_state(False, text)
    return lamp
