"""The units in which pixel sizes are given."""

MICROMETRE = "µm"
ARCSECOND = "arcsec"
