"""Microscopes: the restorer, and how it chooses the PSF of a plane or a stack."""

from unsmear.restorers.optics.restorer import Optics

__all__ = ["Optics"]
