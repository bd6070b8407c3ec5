"""What the paper only mentions: more transmit antennas, other constellations, and pilots."""

from dataclasses import replace

from . import theory
from .plan import AXES, Experiment, Panel, Point, Row, swept
from .rivals import named
from .scenario import Scenario
from .systems import MMSE, System


def diversity() -> Experiment:
    """BER for one to four transmit antennas, at equal total power."""
    alone, shared = "1 user, flat, known channel", "10 users, three paths, default receiver"
    points, formulas, values = [], [], (0, 4, 8, 12)
    for tx in range(1, 5):
        label = f"{tx} Tx"
        # Orthogonal codes keep the antennas apart, as the closed form assumes.
        flat = Scenario(8, "walsh", 1, tx, users=1, symbols=400, score_from=0, profile="flat")
        points += swept(alone, flat, "ebn0_db", values, [System(label, MMSE)])
        closed = f"{label}, closed form"
        formulas += [Row.exact(alone, closed, x, theory.rayleigh_ber(x, tx, 1)) for x in values]
        busy = Scenario(tx_antennas=tx, symbols=3000, score_from=2000)
        points += swept(shared, busy, "ebn0_db", values, [System(label, "ddls")])
    panels = [Panel(title, AXES["ebn0_db"]) for title in (alone, shared)]
    return Experiment("diversity", "Transmit diversity, 1 Rx", panels, points, 300, formulas)


_LONG = Scenario(symbols=4000, score_from=2000)
#: Cases for the distance from the linear bound, with ten users and one receive antenna.
GAP_CASES = {
    "3 Tx": replace(_LONG, tx_antennas=3, ebn0_db=8),
    "4 Tx": replace(_LONG, tx_antennas=4, ebn0_db=8),
    "8-PSK, 1 Tx": replace(_LONG, tx_antennas=1, modulation="8psk", ebn0_db=13),
    "8-PSK, 2 Tx": replace(_LONG, modulation="8psk", ebn0_db=13),
    "BPSK, 1 Tx": replace(_LONG, tx_antennas=1, modulation="bpsk", ebn0_db=8),
    "BPSK, 2 Tx": replace(_LONG, modulation="bpsk", ebn0_db=8),
}


def pilots() -> Experiment:
    """Ideal phase, differential coding and pilots, with the pilots' energy counted."""
    aids = {
        "Ideal phase": "ideal",
        "Differential coding": "differential",
        "4 pilots in 100": "pilots",
    }
    cases = {
        "Default, static": ("ddls", 0),
        "Default, fdT 5e-4": ("ddls", 5e-4),
        "CCM, static": ("ccm", 0),
    }
    points: list[Point] = []
    for title, (name, fdt) in cases.items():
        for label, aid in aids.items():
            base = Scenario(symbols=3000, score_from=1000, fdt=fdt, phase_aid=aid)
            system = replace(named(name)[0], label=label)
            points += swept(title, base, "ebn0_db", (6, 9, 12, 15), [system])
    panels = [Panel(title, AXES["ebn0_db"]) for title in cases]
    return Experiment("pilots", "Removing the phase ambiguity, 10 users, 1 Rx", panels, points, 100)
