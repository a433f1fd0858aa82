"""Total-variation deblurring: the restorer, its iteration, and the iteration's inner loops."""

from unsmear.restorers.tv.restorer import TotalVariation

__all__ = ["TotalVariation"]
