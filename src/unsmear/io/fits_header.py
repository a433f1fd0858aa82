"""The name under which the pipeline imports `celestial`."""

from unsmear.io.fits.header import celestial

__all__ = ["celestial"]
