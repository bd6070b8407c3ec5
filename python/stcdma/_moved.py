"""Where modules and names used to be. Programs that import them from there keep working."""

import importlib
import sys

MOVED = {
    "alamouti": "waveform.alamouti",
    "arrays": "_util.arrays",
    "ber_meter": "metrics.ber_meter",
    "checks": "_util.checks",
    "differential": "waveform.differential",
    "estimator": "estimation.channel_estimator",
    "frontend": "conditioning.front_end",
    "level": "conditioning.level",
    "limits": "_util.limits",
    "model": "waveform.model",
    "npy": "_util.npy",
    "output": "_util.output",
    "pulse": "waveform.pulse",
    "qpsk": "waveform.qpsk",
    "receivers.quality": "metrics.quality",
    "score": "metrics.score",
    "spreader": "transmit.spreader",
    "subspace": "estimation.signal_subspace",
    "sync.survey": "link.survey",
    "text": "_util.text",
    "threads": "_util.threads",
    "users": "transmit.other_users",
}
#: For each package, the names that it offered, and the package that has them now.
MOVED_NAMES = {
    "sync": dict.fromkeys(["Diagnosis", "SyncState", "Synchronised", "Synchroniser"], "link")
}


def keep_old_paths() -> None:
    """Make each old path a second name of the module, for `import` and as an attribute."""
    for old, new in MOVED.items():
        name, module = f"{__package__}.{old}", importlib.import_module(f".{new}", __package__)
        parent, _, last = name.rpartition(".")
        sys.modules[name] = module
        setattr(sys.modules[parent], last, module)
    for old, names in MOVED_NAMES.items():
        package = importlib.import_module(f".{old}", __package__)
        for name, new in names.items():
            setattr(package, name, getattr(importlib.import_module(f".{new}", __package__), name))
            package.__all__.append(name)
