"""Running an experiment."""

import os
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

import numpy as np

from .._util import checks
from .._util.output import check_writable
from . import workers as pools
from .journal import Journal, fingerprint
from .plan import Experiment, Point, Row
from .results import summarise, write_csv

#: A point may stop on its error count after each so many runs. Errors come in bursts, from the
#: few poor channels, so fewer runs than this would mislead.
_ROUND = 20


def run(
    experiment: Experiment,
    output: str | os.PathLike[str],
    runs: int | None = None,
    errors: int | None = None,
    seed: int = 0,
    ideal_phase: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Row]:
    """Run an experiment, write NAME.csv, NAME.png and NAME.pdf, and return each `Row`.

    The result does not depend on the workers, and runs already finished are not done again.

    Args:
        experiment: What to run.
        output: The folder for the files.
        runs: Draws of each point; the experiment's own number if left out.
        errors: Stop a BER point early, once every receiver has made so many bit errors.
        seed: Settles every draw.
        ideal_phase: Take out the true phase error, as the paper does, and not the tracked one.
        workers: Processes on this machine; one per core if left out.
        scheduler: A Dask scheduler to run on instead, as "tcp://HOST:PORT".
        progress: Is called with the runs done and the runs in all.
    """
    from .figures import write_figures  # Matplotlib is slow to import, and workers do not need it.

    runs = checks.integer("runs", experiment.runs if runs is None else runs, 1, 10**7)
    errors = None if errors is None else checks.integer("errors", errors, 1)
    options = checks.integer("seed", seed, 0), checks.flag("ideal_phase", ideal_phase)
    count = checks.integer("workers", pools.cores() if workers is None else workers, 1, 1024)
    points, folder = experiment.points, Path(output)
    folder.mkdir(parents=True, exist_ok=True)
    stem = str(folder / experiment.name)
    for suffix in (".csv", ".png", ".pdf"):
        check_writable(Path(stem + suffix))
    journal = Journal(Path(f"{stem}.{fingerprint(experiment, *options)}.runs.jsonl"))
    # Each point's runs, as far as it is known to need them.
    needed = [min(_ROUND, runs) if errors and point.bits else runs for point in points]
    place = (
        pools.cluster(points, scheduler)
        if scheduler
        else pools.local(points, 1 if experiment.serial else count)
    )
    with place as pool:
        while True:
            tasks = [(p, r) for r in range(max(needed)) for p, n in enumerate(needed) if r < n]
            _complete(tasks, pool, journal, options, progress)
            short = [
                index
                for index, point in enumerate(points)
                if needed[index] < runs
                and _fewest_errors(point, _values(journal, index, needed[index])) < (errors or 0)
            ]
            if not short:
                break
            for index in short:
                needed[index] = min(needed[index] + max(_ROUND, needed[index] // 4), runs)
    rows = [
        row for i, p in enumerate(points) for row in summarise(p, _values(journal, i, needed[i]))
    ]
    rows += experiment.formulas
    phase = "ideal" if ideal_phase else "blind"
    write_csv(stem + ".csv", rows, phase)
    write_figures(stem, experiment, rows, phase)
    return rows


def _complete(
    tasks: list[tuple[int, int]],
    pool: pools.Workers,
    journal: Journal,
    options: tuple[int, bool],
    progress: Callable[[int, int], None],
) -> None:
    waiting = [task for task in reversed(tasks) if task not in journal.runs]
    under_way: dict[Future[Any], tuple[int, int]] = {}
    try:
        while waiting or under_way:
            progress(len(tasks) - len(waiting) - len(under_way), len(tasks))
            while waiting and len(under_way) < pool.depth:
                point, number = task = waiting.pop()
                under_way[pool.submit(point, options[0], number, options[1])] = task
            for future in wait(under_way, return_when=FIRST_COMPLETED).done:
                journal.add(*under_way.pop(future), future.result())
    except BaseException:
        for future, task in under_way.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                journal.add(*task, future.result())
        raise


def _values(journal: Journal, point: int, runs: int) -> Any:
    """Return a point's values, shape (runs, systems, xs)."""
    return np.array([journal.runs[point, number] for number in range(runs)])


def _fewest_errors(point: Point, values: Any) -> int:
    return round(values.sum(axis=(0, 2)).min() * (point.bits or 0))
