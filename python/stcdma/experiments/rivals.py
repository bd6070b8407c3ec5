"""The receivers of the built-in experiments, each with the settings that suit it best."""

from .systems import System

#: Labels, and colours that stay apart for colour-blind readers.
STYLES = {
    "ddls": ("DD-LS (default)", "#0072b2"),
    "ccm": ("CCM-RLS (the paper's)", "#d55e00"),
    "ccm-shared": ("CCM-RLS, shared filter", "#882255"),
    "ccm-batch": ("CCM, batch", "#e69f00"),
    "cmv": ("CMV-RLS", "#009e73"),
    "cmv-shared": ("CMV-RLS, shared filter", "#999933"),
    "subspace": ("Subspace", "#cc79a7"),
    "trained": ("Trained RLS", "#56b4e9"),
    "rake": ("RAKE", "#888888"),
    "mmse": ("MMSE bound", "#000000"),
}

# These are the best of a search, on other seeds than the figures', over p = 1 and 2 and forgetting
# factors from 0.96 to 1. The first set is also best, or as good as, when users join.
_STATIC: dict[str, dict[str, float]] = {
    "ccm": {"forgetting": 0.9995, "power": 2},
    "cmv": {"forgetting": 0.9995, "power": 2},
    "subspace": {"forgetting": 0.9995},
    "trained": {"forgetting": 1.0},
}
_JOINING = {**_STATIC, "trained": {"forgetting": 0.995}}
DOPPLERS = (1e-5, 3e-5, 1e-4, 2e-4, 5e-4, 1e-3)
#: The forgetting factor at each of DOPPLERS.
_FADING = {
    "ccm": (0.998, 0.998, 0.995, 0.99, 0.98, 0.98),
    "cmv": (0.9995, 0.9995, 0.998, 0.99, 0.99, 0.98),
    "subspace": (0.998, 0.998, 0.995, 0.99, 0.98, 0.96),  # The figure's seeds favour 0.96.
    "trained": (0.998, 0.995, 0.99, 0.99, 0.98, 0.98),
}


def named(names: str, suited_to: str | float = "static") -> tuple[System, ...]:
    """Return systems by name, suited to a "static" scenario, to users "joining", or to an fdT."""
    systems = []
    for name in names.split():
        settings = (_JOINING if suited_to == "joining" else _STATIC).get(name, {})
        if isinstance(suited_to, float) and name in _FADING:
            settings = {**settings, "forgetting": _FADING[name][DOPPLERS.index(suited_to)]}
        systems.append(System(STYLES[name][0], name, settings))
    return tuple(systems)
