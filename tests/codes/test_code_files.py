"""Code files in the forms that people bring give the same codes, or name the cause."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import stcdma

CODES = np.array([[1, -1, -1, 1, 1, 1, -1, 1], [-1, -1, 1, -1, 1, 1, 1, -1]])
BITS = (1 - CODES) // 2


def text(rows=CODES, between=" ", form="{}"):
    return "".join(between.join(map(form.format, row)) + "\n" for row in rows)


FORMS = {
    "bits": text(BITS),
    "bit strings": text(BITS, ""),
    "plus signs": text(form="{:+d}"),
    "tabs": text(between="\t"),
    "commas": text(between=","),
    "commas and bits": text(BITS, ","),
    "semicolons": text(between="; "),
    "columns": text(CODES.T),
    "columns of bits with commas": text(BITS.T, ","),
    "decimal points": text(form="{:.1f}"),
    "decimal commas": text(between=";", form="{},0"),
    "savetxt": text(form="{:.18e}"),
    "unicode minus": text().replace("-", "\u2212"),
    "title": "Codes of user 1\n" + text(),
    "header": "tx1,tx2\n" + text(CODES.T, ","),
    "numbered header": text([range(8)], ",") + text(between=","),
    "comments and gaps": "# mine\n\n" + text().replace("\n", "  # row\n,,\n\n"),
    "python": str(CODES.tolist()).replace("], ", "],\n"),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("codes") / "codes"


@pytest.mark.parametrize("name", FORMS)
def test_forms_of_text_in_any_encoding_and_line_ending(path, name):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"):
        for ending in ("\n", "\r\n", "\r"):
            content = ("# \u00e9\n" + FORMS[name]).replace("\n", ending)
            # A Windows code page has no minus sign, and a word processor puts a dash there.
            path.write_bytes(
                content.replace("\u2212", "\u2013" if encoding == "cp1252" else "\u2212").encode(
                    encoding
                )
            )
            np.testing.assert_array_equal(stcdma.read_codes(path), CODES, f"{encoding} {ending!r}")


@pytest.mark.parametrize("array", [CODES, CODES.T.astype(float), BITS.astype(bool)])
def test_npy_and_mat(tmp_path, array):
    np.save(tmp_path / "c.npy", array)
    savemat(tmp_path / "c.mat", {"anything": array, "note": "text"})
    for name in ("c.npy", "c.mat"):
        np.testing.assert_array_equal(stcdma.read_codes(tmp_path / name), CODES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it has none"),
        ("1 -1 1 1\n1 -1 1\n", "equal length, got 4 and 3"),
        ("1 -1 2 1\n", "got 2.0 in row 1, chip 3"),
        ("1 -1 0 1\n", "both -1 and 0"),
        ("1 -1 l 1 1\n1 1 1 -1 1\n", "line 1 .* got 'l'"),
        ("#N/A,1,-1,1,1\n1,1,1,-1,1\n", "line 1 .* got '#N/A'"),
        ("1,(1),1,1\n", "alone in brackets"),
        ("1,,-1,1,1\n", "no empty cell"),
        ("1 1 1 1 1\n" * 5, "1 to 4 rows"),
        ("1 " * 1025, "between 4 and 1024, got 1025"),
        ("1 " * 600_000, "at most 1048576 bytes"),
    ],
    ids=range(11),
)
def test_each_fault_has_its_message(path, content, message):
    path.write_text(content)
    with pytest.raises(ValueError, match=message):
        stcdma.read_codes(path)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "c.npy", np.array([{}]))
    with pytest.raises(ValueError, match="must hold numbers, got object"):
        stcdma.read_codes(tmp_path / "c.npy")


@given(
    start=st.sampled_from(
        [b"", b"\x93NUMPY\x01\x00", b"\x93NUMPY\x01\x00\x08\x00{'a':(", b"MATLAB 5.0 MAT-file"]
    ),
    rest=st.binary(),
)
def test_any_bytes_give_codes_or_a_message(path, start, rest):
    path.write_bytes(start + rest)
    try:
        outcome = stcdma.valid_codes(stcdma.read_codes(path))
    except ValueError as error:
        outcome = str(error).startswith(str(path))
    assert outcome


def test_a_path_is_never_ignored():
    with pytest.raises(ValueError, match="family must be 'file' when there is a path"):
        stcdma.code_book(path="mine.txt")


def test_a_read_only_file_is_not_replaced(path, monkeypatch):
    path.write_text("precious")
    monkeypatch.setattr("os.access", lambda *_: False)  # Root may write anything.
    with pytest.raises(PermissionError, match="read-only"):
        stcdma.write_codes(path, CODES)
    assert path.read_text() == "precious"
