"""Microscopes: the restorer, the choice of a modality, and the PSF of given optics."""

from unsmear.restorers.optics.restorer import Optics

__all__ = ["Optics"]
