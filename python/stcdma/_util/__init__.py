"""What the signal processing stands on, and users do not see.

`checks` and `limits` refuse bad parameters. `text`, `npy` and `output` read and write files safely.
`compiler` turns functions into machine code if Numba is there. `linalg` has the matrix routines,
of which `blas` runs the heavy ones.
"""
