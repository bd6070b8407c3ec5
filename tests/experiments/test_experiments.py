"""`stcdma sim`: its results, its files, and its ways of running."""

import csv
import dataclasses
import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from companion import ROOT
from flowgraphs import until
from scipy.integrate import quad
from scipy.stats import gamma, norm

import stcdma
from stcdma.experiments import (
    EXPERIMENTS,
    Scenario,
    System,
    figures,
    read_experiment,
    run,
    sweep,
    theory,
)
from stcdma.experiments.plan import Row, trial
from stcdma.experiments.scenario import Link

SMALL = """
runs = 6
receivers = ["ddls", { algorithm = "ccm", label = "=cmd|$\\\\frac$\\u001b", nu = 0.9 }, "mmse"]
[scenario]  # caf\u00e9
length = 16
users = 4
symbols = 600
[sweep]
ebn0_db = [2, 8]
"""


@pytest.fixture
def small(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(SMALL, "utf-8")
    return tmp_path


def table(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def finished(folder):
    return [line for path in folder.glob("*.jsonl") for line in path.read_text().splitlines()]


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_experiment_writes_its_files(command, tmp_path, monkeypatch, name):
    """To save time, only the first point of each panel and series is run."""
    whole = EXPERIMENTS[name]()
    firsts = {(p.panel, p.systems[0].label): p for p in reversed(whole.points)}
    points = list(firsts.values())
    monkeypatch.setitem(EXPERIMENTS, name, lambda: dataclasses.replace(whole, points=points))
    assert command("sim", name, "--runs", 1, "--workers", 1, "--output", tmp_path)[0] == 0
    rows = table(tmp_path / f"{name}.csv")
    assert len(rows) == len(whole.formulas) + sum(len(p.xs) * len(p.systems) for p in points)
    assert all(float(row["low"]) <= float(row["value"]) <= float(row["high"]) for row in rows)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (2, 1), (2, 2)])
def test_one_user_on_flat_rayleigh_paths_matches_the_closed_form(tmp_path, tx, rx):
    snr = gamma(tx * rx, scale=10**0.3 / tx)
    expected = quad(lambda x: norm.sf(np.sqrt(2 * x)) * snr.pdf(x), 0, np.inf)[0]
    assert theory.rayleigh_ber(3, tx, rx) == pytest.approx(expected)
    scenario = Scenario(8, "random", 1, tx, rx, 1, symbols=200, score_from=0, profile="flat")
    (row,) = run(
        sweep("flat", [System("known", "mmse")], values=[3], scenario=scenario),
        tmp_path,
        600,
        workers=1,
    )
    assert row.low < expected < row.high < 1.5 * row.low


def test_the_channel_is_identifiable_up_to_the_corrected_bound():
    points = {p.xs[0]: p for p in EXPERIMENTS["capacity"]().points if p.scenario.tx_antennas == 2}
    shares = [np.mean([trial(points[k], 0, r, False) for r in range(10)]) for k in (20, 32)]
    assert shares == [1, 0]


def test_a_run_follows_the_conventions():
    link = Link(Scenario(users=1, symbols=4000, ebn0_db=10, rx_antennas=2), 0, 0)
    sent = stcdma.spread(link.sent, link.codes[0])
    clean = [sum(map(np.convolve, sent, row)) for row in link.taps()[0]]
    assert np.var(link.chips - clean) == pytest.approx(1 / 20, rel=0.02)


def test_the_result_depends_on_the_seed_and_not_on_the_workers(command, small):
    for folder, options in {"a": [1], "b": [3], "c": [3, "--seed", 1]}.items():
        status, output, _ = command(
            "sim",
            "small.toml",
            "--errors",
            60,
            "--runs",
            45,
            "--output",
            folder,
            "--workers",
            *options,
        )
        assert status == 0
        assert "\x1b" not in output
    a, b, c = (table(small / folder / "small.csv") for folder in "abc")
    assert a == b != c
    assert a[0]["runs"] == "20"
    assert min(int(row["errors"]) for row in a if row["runs"] != "45") >= 60
    assert a[1]["series"] == "'=cmd|$\\frac$\\x1b"


def test_ideal_phase_is_labelled_and_mends_slips(tmp_path):
    experiment = sweep(
        "fast", [System("ccm", "ccm")], "fdt", [1e-3], Scenario(symbols=3000, users=2)
    )
    blind, ideal = (
        run(experiment, tmp_path, 3, ideal_phase=flag, workers=1)[0] for flag in (False, True)
    )
    assert ideal.value < blind.value
    assert table(tmp_path / "fast.csv")[0]["phase"] == "ideal"


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_experiment_goes_on_with_no_run_lost(command, small, how):
    arguments = ["sim", "small.toml", "--runs", "30", "--workers", "2", "--output"]
    with subprocess.Popen(
        [sys.executable, "-m", "stcdma_cli", *arguments, "a"], stderr=subprocess.PIPE
    ) as process:
        until(lambda: len(finished(small / "a")) > 5)
        process.send_signal(how)
        assert b"Traceback" not in process.communicate(timeout=30)[1]
    before = finished(small / "a")
    assert len(before) < 60
    with open(next((small / "a").glob("*.jsonl")), "a") as journal:
        journal.write('{"format": 1, "poi')
    assert command(*arguments, "a")[0] == command(*arguments, "b")[0] == 0
    assert finished(small / "a")[: len(before)] == before
    assert len(finished(small / "a")) == 61
    assert table("a/small.csv") == table("b/small.csv")


def test_a_dask_cluster_gives_the_same_result_though_a_worker_is_killed(command, small):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", *local]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *arguments], stderr=log)
        for index, arguments in enumerate(
            [["scheduler", "--port", str(port), *local], worker, worker]
        )
        for log in [os.open(f"log{index}", os.O_WRONLY | os.O_CREAT)]
    ]
    arguments = [
        "sim",
        "small.toml",
        "--runs",
        "40",
        "--receiver",
        f"{ROOT}/examples/my_receiver.py:LoadedMv",
    ]
    try:
        until(lambda: all("Registered to" in (small / f"log{n}").read_text() for n in (1, 2)))
        processes.append(
            subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "stcdma_cli",
                    *arguments,
                    "--output",
                    "a",
                    "--scheduler",
                    address,
                ]
            )
        )
        until(lambda: len(finished(small / "a")) > 5)
        processes[1].kill()
        assert len(finished(small / "a")) < 80
        assert processes[-1].wait(120) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert command(*arguments, "--output", "b")[0] == 0
    assert table("a/small.csv") == table("b/small.csv")


def test_a_users_own_class_with_process_and_flush(tmp_path):
    class Correlator:
        def __init__(self, codes, paths, rx_antennas):
            self.code = codes[0]

        def process(self, chips):
            return chips[0, : chips.shape[1] // 32 * 32].reshape(-1, 32) @ self.code

        def flush(self):
            return []

    scenario = Scenario(tx_antennas=1, users=1, snapshots=np.ones((1, 1, 1, 1)))
    (row,) = run(
        sweep("own", [System("mine", Correlator)], values=[4], scenario=scenario),
        tmp_path,
        30,
        workers=2,
    )
    assert row.value == pytest.approx(norm.sf(np.sqrt(2 * 10**0.4)), rel=0.1)


@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("cp1252", "\r\n")]
)
def test_scenario_files_in_any_encoding(small, encoding, ending):
    expected = read_experiment("small.toml")
    (small / "small.toml").write_bytes(SMALL.replace("\n", ending).encode(encoding))
    assert read_experiment("small.toml") == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("users = 4", "user = 4", "unknown key 'user' in [scenario]; did you mean users?"),
        ("runs = 6", "rounds = 6", "unknown key 'rounds'"),
        ("runs = 6", "runs = 0", "runs must be between 1"),
        ("users = 4", "users = 4.5", "users must be a whole number, got 4.5"),
        ("users = 4", "paths = 17", "paths must be between 1 and the code length (16), got 17"),
        ("users = 4", "fdt = nan", "fdt must be a finite number"),
        ("users = 4", "profile = ['x']", "profile must be one of"),
        ("users = 4", "snapshots = 'gone.npy'", "snapshots must name"),
        ("[2, 8]", "[2, 'loud']", "ebn0_db must be a finite number, got 'loud'"),
        ("[2, 8]", "[]", "values of ebn0_db"),
        ("nu = 0.9", "mu = 0.9", "no setting 'mu'"),
        ('"ddls"', '"os:system"', "algorithm must be one of"),
        ("= 600", "= ", "line 7"),
    ],
)
def test_a_bad_scenario_is_refused_before_any_work(command, small, old, new, message):
    (small / "small.toml").write_text(SMALL.replace(old, new), "utf-8")
    status, _, errors = command("sim", "small.toml", "--output", "out")
    assert (status, message in errors) == (2, True), errors
    assert not (small / "out").exists()


OWN = """
import stcdma
class Mine(stcdma.Receiver):
    def flush(self):
        from mine_helpers.gains import GAIN
        return super().flush() * GAIN
"""


@pytest.fixture
def own(small):
    (small / "code/mine_helpers").mkdir(parents=True)
    (small / "code/mine.py").write_text(OWN)
    (small / "code/mine_helpers/gains.py").write_text("from .deep import GAIN")
    (small / "code/mine_helpers/deep.py").write_text("GAIN = 1")

    def sim(start_method):
        script = (
            f"import multiprocessing; multiprocessing.set_start_method({start_method!r})\n"
            "from stcdma_cli.main import main; raise SystemExit(main())"
        )
        words = "sim small.toml --runs 2 --workers 2 --receiver code/mine.py:Mine --output a"
        subprocess.run(
            [sys.executable, "-B", "-c", script, *words.split()], check=True, timeout=200
        )
        return [row["value"] for row in table("a/small.csv") if row["series"] == "Mine"]

    return sim


def test_runs_are_done_again_when_a_module_that_the_receiver_imports_changes(own, small):
    before = own("fork")
    assert (own("fork"), len(finished(small / "a"))) == (before, 4)
    (small / "code/mine_helpers/deep.py").write_text("GAIN = 0")
    assert own("fork") != before


def test_a_users_receiver_runs_in_spawned_workers(own):
    assert own("spawn") == [r["value"] for r in table("a/small.csv") if "DD-LS" in r["series"]]


def test_a_gap_past_the_end_of_the_sweep_is_only_a_limit():
    bound = [Row.exact("10 users, 1 Rx", "MMSE bound", x, 10.0**-x) for x in (2, 4)]
    for value, text in [(0.1, "is more than 8.00"), (1e-3, "is 7.00"), (1e-5, "is less than 6.00")]:
        rows = [*bound, Row.exact("10 users, 1 Rx", "mine", 10, value)]
        assert text in EXPERIMENTS["gap"]().conclude(rows)[0]


@pytest.mark.parametrize(
    ("low", "high", "runs", "uncertain"),
    [(6, 19, 40, 0), (4, 19, 40, 1), (6, 21, 40, 1), (9, 11, 2, 1)],
)
def test_a_point_with_a_wide_interval_is_marked(low, high, runs, uncertain):
    assert Row("", "", 0, 10e-4, low * 1e-4, high * 1e-4, runs, 10, 10**4).uncertain == uncertain


def test_each_panel_of_named_cases_keeps_its_own_names():
    experiment = EXPERIMENTS["joint"]()
    rows = [Row(p.panel, "one", p.xs[0], 0.1, 0.1, 0.1, 1) for p in experiment.points]
    axes = figures._draw(experiment, rows, "blind").axes
    names = [label.get_text() for axis in axes for label in axis.get_yticklabels()]
    assert names == [row.x for row in rows]
