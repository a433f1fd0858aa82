"""The record of what `auto` tried."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.restorers.handover import saying


@dataclass
class Trial:
    sample: np.ndarray
    context: Context
    candidates: list[dict[str, Any]] = field(default_factory=list)

    def reject(self, name: str, why: str) -> None:
        self.context.step()
        self.candidates.append({"name": name, "chosen": False, "why": why})

    def choose(self, name: str, model: Model, reason: str | None = None) -> Model:
        """`model`, with the list of candidates. A model that changes nothing means "no blur"."""
        if model.diagnostics.get("verdict") == "unchanged":
            why = model.diagnostics["warnings"][0]
            return saying(
                model,
                candidates=[{"name": "no blur", "chosen": True, "why": why}, *self.candidates],
            )
        reason = reason or model.diagnostics.get("reason", name)
        self.reject("no blur", "A blur explains the image better.")
        winner = {"name": name, "chosen": True, "why": reason}
        return saying(model, chosen=name, reason=reason, candidates=[winner, *self.candidates])
