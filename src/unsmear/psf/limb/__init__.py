"""The PSF that the edge of a planet, the Moon or the Sun shows against the sky."""
