"""Files from other transmitters and writers. Collected only when STCDMA_REFERENCE is set."""

import numpy as np
import pytest
import reference


def receive(command, folder, name, output, *options):
    stem = folder / "captures" / name
    codes = f"{stem}.codes.txt"
    result = command(
        "receive", f"{stem}.sigmf-meta", "--codes", codes, "--symbols", output, *options
    )
    assert result[0] == 0, result
    return np.fromfile(output, np.complex64), np.fromfile(f"{stem}.symbols.cf32", np.complex64)


@pytest.mark.parametrize(("options", "most"), [(["--algorithm", "ccm"], 1e-2), ([], 1e-3)])
@pytest.mark.parametrize(("name", "paths"), [("paper-1rx", 6), ("office-2rx", 8), ("weak-1rx", 6)])
def test_aligned_captures(command, reference_files, tmp_path, name, paths, options, most):
    options = ["--aligned", "--paths", paths, *options]
    soft, sent = receive(command, reference_files, name, tmp_path / "soft", *options)
    assert len(soft) == len(sent)
    assert reference.ber(soft, sent, start=1000) <= most
