"""The constrained minimum variance receiver, adapted by RLS.

With two transmit antennas it stands for Li's receiver, and with one for Xu and Tsatsanis's. It is
built from the description by de Lamare and Sampaio-Neto, not from those authors' papers.
"""

from .ccm import Ccm, RlsSettings


class Cmv(Ccm):
    """w = R^-1 C Gamma^-1 g, with R the plain covariance: CCM with |z|^2 = 1 and d = 0."""

    Settings = RlsSettings
    constant_modulus = False
