"""Prints, as JSON, what this interpreter has. It runs on others, so it imports nothing of ours."""

import importlib
import json
import os
import site
import sys
from typing import Any


def _load(found: dict[str, Any], key: str, name: str) -> Any:
    found[key], found[f"{key}_error"] = None, ""
    try:
        module = importlib.import_module(name)
    except Exception as error:  # A NumPy mismatch can raise anything.
        found[f"{key}_error"] = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        return None
    found[key] = getattr(module, "__version__", "present")
    return module


def _blas() -> list[str]:
    try:
        with open("/proc/self/maps") as maps:
            files = {line.split(None, 5)[-1].strip() for line in maps}
    except OSError:
        return []
    return sorted(
        f for f in files if any(n in os.path.basename(f) for n in ("libblas", "openblas", "mkl"))
    )


def _companion(found: dict[str, Any], gr: Any) -> None:
    from gnuradio.grc.core.Config import Config

    config = Config(version=gr.version(), prefs=gr.prefs())
    found["user_blocks"], found["block_paths"] = config.hier_block_lib_dir, config.block_paths


def main() -> None:
    found: dict[str, Any] = {"python": sys.executable, "version": sys.version.split()[0]}
    found["user_site"] = site.getusersitepackages() if site.ENABLE_USER_SITE else None
    found["user_blocks"], found["block_paths"] = None, []
    for key in ("numpy", "scipy", "threadpoolctl", "sigmf", "matplotlib"):
        _load(found, key, key)
    _load(found, "linalg", "scipy.linalg")
    _load(found, "qt", "PyQt5.QtCore")
    found["blas"] = _blas()
    if gr := _load(found, "gnuradio", "gnuradio.gr"):
        found["gnuradio"] = gr.version()
        # GNU Radio 3.11 has another Config.
        if gr.api_version() == "10" and _load(found, "companion", "gnuradio.grc.core.Config"):
            _companion(found, gr)
    found["gtk"] = False
    if gi := _load(found, "gi", "gi"):
        found["gtk"] = "3.0" in gi.Repository.get_default().enumerate_versions("Gtk")
    blocks = _load(found, "blocks", "gnuradio.stcdma")
    found["blocks_path"] = blocks and os.path.realpath(os.path.dirname(blocks.__file__))
    compiler = sys.modules.get("stcdma._util.compiler")
    found["kernels"] = compiler and compiler.describe()
    if compiler and hasattr(compiler, "cache_trouble"):
        compiler.KERNELS[0].load()
        found["cache_trouble"] = compiler.cache_trouble()
    places = (os.path.join(folder, "stcdma") for folder in sys.path if folder)
    found["copies"] = list(
        dict.fromkeys(os.path.realpath(p) for p in places if os.path.exists(f"{p}/__init__.py"))
    )
    print(json.dumps(found))


if __name__ == "__main__":
    main()
