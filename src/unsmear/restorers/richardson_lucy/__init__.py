"""Richardson-Lucy deconvolution: the restorer, its iteration, and the iteration's inner loops."""

from unsmear.restorers.richardson_lucy.restorer import RichardsonLucy

__all__ = ["RichardsonLucy"]
