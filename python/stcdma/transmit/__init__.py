"""From symbols to chips, for the wanted user and for the others."""
