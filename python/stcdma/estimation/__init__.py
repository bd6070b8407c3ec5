"""Blind estimation of the channel, and tracking of the signal subspace."""
