"""Sorting a recording's packets into its files and its plain messages, and writing them out."""

import itertools
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

from stcdma._util.output import is_stream, whole_file
from stcdma.packets import FileAssembler, Packet
from stcdma.packets.transfer import FileId, file_of

#: Each takes an open file, of which a process may have only 256 on some systems.
_MOST_ITEMS = 200
#: Runs of missing packets that a message lists.
_MOST_LISTED = 50
#: A packet may claim any size for its file. A pipe, which cannot be sparse, gets no more than this
#: many times what was heard, or a chunk.
_MOST_PADDED, _CHUNK = 16, 1 << 16


class Item(NamedTuple):
    """One file, or all the plain messages, gathered in `draft`."""

    assembler: FileAssembler
    draft: IO[bytes]

    def spans(self) -> list[range]:
        """Return the runs of bytes that arrived."""
        identity, size = self.assembler.identity, self.draft.seek(0, 2)
        holes = self.assembler.missing() if identity else []
        piece = identity.piece_bytes if identity else 0
        edges = [0, *(min(n * piece, size) for run in holes for n in (run.start, run.stop)), size]
        return list(map(range, edges[::2], edges[1::2]))

    def __str__(self) -> str:
        assembler = self.assembler
        if assembler.identity is None:
            runs = f", from {assembler.restarts + 1} runs of the transmitter" * bool(
                assembler.restarts
            )
            return f"{assembler.messages} plain messages{runs}"
        identity = assembler.identity
        arrived = identity.pieces - sum(map(len, assembler.missing()))
        return f"{identity.size} bytes, {arrived} of {identity.pieces} packets"


class Delivery(ExitStack):
    """Pieces arrive in any order and the output may be a pipe, so they are gathered apart."""

    def __init__(self) -> None:
        super().__init__()
        self._items: dict[FileId | None, Item] = {}
        self._paths: dict[Item, Path] = {}
        self._crowded_out = 0
        self._withheld: Item | None = None

    @property
    def items(self) -> list[Item]:
        """The files in the order in which they began, and then the messages."""
        return sorted(self._items.values(), key=lambda item: item.assembler.identity is None)

    @property
    def mostly_missing(self) -> bool:
        """Whether a third or more of a file's packets are missing."""
        files = [(a.identity, a.missing()) for a in (i.assembler for i in self.items) if a.identity]
        return any(3 * sum(map(len, missing)) >= identity.pieces for identity, missing in files)

    def add(self, packet: Packet) -> None:
        """Take one good packet."""
        identity = file_of(packet.payload)
        if identity not in self._items:
            if len(self._items) == _MOST_ITEMS:
                self._crowded_out += 1
                return
            draft = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._items[identity] = Item(FileAssembler(draft), draft)
        self._items[identity].assembler.add(packet)

    def write(self, output: Path) -> None:
        """Write the first item to `output`, and the others beside it under names that are free."""
        others = iter(()) if is_stream(output) else _free_names(output)
        for item, path in zip(self.items, itertools.chain([output], others), strict=False):
            heard, size = sum(map(len, item.spans())), item.draft.seek(0, 2)
            if is_stream(path) and size > max(_MOST_PADDED * heard, _CHUNK):
                self._withheld = item
                return
            with whole_file(path) as file:
                _copy(item, file, sparse=not is_stream(path))
            self._paths[item] = path

    def summary(self) -> list[tuple[str, str]]:
        """Return a row for each item."""
        several = len(self._items) > 1
        return [
            (
                "File" if item.assembler.identity else "Messages",
                f"{item}, in {self._paths[item]}" if several and item in self._paths else str(item),
            )
            for item in self.items
        ]

    def problems(self) -> Iterator[str]:
        """Yield everything that was sent and did not reach a file."""
        for number, item in enumerate(self.items, 1):
            assembler, path = item.assembler, self._paths.get(item)
            name = f"file {number}" if assembler.identity else "the messages"
            prefix = f"{name}: " * (len(self._items) > 1)
            if missing := assembler.missing():
                kept = f"; {path} holds the rest" if path else ""
                if path and assembler.identity:
                    kept += f", with zeros for each missing {assembler.identity.piece_bytes} bytes"
                yield f"{prefix}missing packets, counted from 0: {_listed(missing)}{kept}"
            elif not assembler.intact():
                yield f"{prefix}every packet arrived, but the file's CRC is wrong"
            if item is self._withheld:
                yield f"too little of {name} came to pad it for a pipe: give --output a file's name"
            elif self._paths and path is None:
                yield f"{name} ({item}) was left out: give --output a file's name to get all"
        if self._crowded_out:
            yield f"{self._crowded_out} packets after file {_MOST_ITEMS} were left out"


def _copy(item: Item, file: IO[bytes], sparse: bool) -> None:
    """Copy an item. If `sparse`, what is missing reads as zeros and takes no room."""
    size = item.draft.seek(0, 2)
    for span in item.spans() if sparse else [range(size)]:
        item.draft.seek(span.start)
        if sparse:
            file.seek(span.start)
        for start in span[::_CHUNK]:
            file.write(item.draft.read(min(_CHUNK, span.stop - start)))
    if sparse:
        file.truncate(size)


def _free_names(output: Path) -> Iterator[Path]:
    """Yield NAME.2.EXT, NAME.3.EXT and so on. The user did not name these, so none may exist."""
    names = (output.with_name(f"{output.stem}.{n}{output.suffix}") for n in itertools.count(2))
    return (path for path in names if not os.path.lexists(path))


def _listed(runs: list[range]) -> str:
    shown = (f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_MOST_LISTED])
    more = f" and {len(runs) - _MOST_LISTED} more runs" * (len(runs) > _MOST_LISTED)
    return ", ".join(shown) + more
