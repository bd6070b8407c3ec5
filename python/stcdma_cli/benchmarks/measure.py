"""Timing one block between a file and a null sink, in a process of its own."""

import math
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from gnuradio import blocks, gr

from ..flowgraph import run_to_end


class Measured(NamedTuple):
    seconds: float
    #: Processor time over all threads.
    cpu_seconds: float
    #: The whole process's peak memory.
    megabytes: float


def peak_megabytes() -> float:
    """Return the most memory that this process has held; NaN on Windows, which is not asked."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would report the parent's peak too.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    if sys.platform == "win32":
        return math.nan
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1 << (20 if sys.platform == "darwin" else 10))


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, whose peak memory is then its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def time_block(make: Callable[[], Any], files: list[Path], items: int) -> Measured:
    """Stream `items` from each of the files, repeated as needed, through the block."""
    top, block = gr.top_block(), make()
    size, ports = gr.sizeof_gr_complex, block.to_basic_block()
    for port in range(ports.input_signature().min_streams()):
        source = blocks.file_source(size, str(files[port % len(files)]), True)
        top.connect(source, blocks.head(size, items), (block, port))
    for port in range(ports.output_signature().min_streams()):
        # A block with no input is stopped after as many items of output.
        ends = [] if ports.input_signature().min_streams() else [blocks.head(size, items)]
        top.connect((block, port), *ends, blocks.null_sink(size))
    start = time.process_time()
    seconds = run_to_end(top, block)
    cpu_seconds = time.process_time() - start
    return Measured(seconds, cpu_seconds, peak_megabytes())
