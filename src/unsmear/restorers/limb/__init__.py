"""Planets, the Moon and the Sun."""

from unsmear.restorers.limb.restorer import Limb

__all__ = ["Limb"]
