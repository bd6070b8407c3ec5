"""The three heavy BLAS and LAPACK calls, in place and without the GIL.

SciPy's Python wrappers hold the GIL, which would stop every other Python block meanwhile. Its
Cython interface offers the same routines as C pointers, and ctypes lets go of the GIL to call them.
All matrices are complex64 in Fortran order, and only lower triangles are read or written.
"""

import ctypes
import sys
from functools import cache
from typing import Any

from scipy.linalg import cython_blas, cython_lapack

from .arrays import Array

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _routine(module: Any, name: str, arguments: int) -> Any:
    capsule = module.__pyx_capi__[name]
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
    return prototype(_capsule_pointer(capsule, _capsule_name(capsule)))


_herk = _routine(cython_blas, "cherk", 10)
_trsm = _routine(cython_blas, "ctrsm", 11)
_potrf = _routine(cython_lapack, "cpotrf", 5)
#: BLAS takes integers by address. If their low bytes come first, 64 bits serve for 32 as well.
_Integer = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int32
#: Each serves as a float and as a complex float.
_ONE, _ZERO = (ctypes.c_float * 2)(1, 0), (ctypes.c_float * 2)(0, 0)


@cache
def _size(value: int) -> Any:
    return ctypes.pointer(_Integer(value))


def _address(matrix: Array, rows: int, columns: int) -> int:
    """Return a matrix's address. C would corrupt memory if any of this were wrong."""
    if matrix.shape != (rows, columns) or matrix.dtype.char != "F" or not matrix.flags.f_contiguous:
        raise TypeError(f"expected complex64 ({rows}, {columns}) in Fortran order")
    return matrix.ctypes.data


def gram(columns: Array, out: Array, half: int = 0) -> None:
    """Set `out` to `columns` times its adjoint, making no use of its symmetry in halves."""
    size, count = columns.shape
    n, source, target = _size(size), _address(columns, size, count), _address(out, size, size)
    _herk(b"L", b"N", n, _size(count), _ONE, source, n, _ZERO, target, n)


def eliminate(rows: Array, factor: Array, factoring: bool) -> bool:
    """Replace `rows` by `rows` L^-H, or if `factoring`, `factor` by L. Tell whether that worked."""
    count, size = rows.shape
    m, n, failed = _size(count), _size(size), _Integer()
    source, target = _address(factor, size, size), _address(rows, count, size)
    if factoring:
        _potrf(b"L", n, source, n, ctypes.byref(failed))
    else:
        _trsm(b"R", b"L", b"C", b"N", m, n, _ONE, source, n, target, m)
    return not failed.value
