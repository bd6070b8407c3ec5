"""What the signal processing stands on, and users do not see.

`compiler` turns functions into machine code if Numba is there. `linalg` has the matrix routines,
which run on `tiles` when compiled and on `blas` when not.
"""
