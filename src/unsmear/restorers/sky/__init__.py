"""The solver for stars on top of extended light."""

from unsmear.restorers.sky.restorer import Sky

__all__ = ["Sky"]
