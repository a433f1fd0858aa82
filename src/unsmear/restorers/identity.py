"""The model of a blind method that has found nothing to undo."""

from typing import Any

from unsmear.core.model import Model


def unchanged(reason: str, diagnostics: dict[str, Any] | None = None) -> Model:
    """A model for which `apply` returns its tile, with the `reason` for the report."""
    verdict = {"verdict": "unchanged", "warnings": [reason]}
    return Model(state={"unchanged": True}, diagnostics=(diagnostics or {}) | verdict)


def is_unchanged(model: Model) -> bool:
    return bool(model.state.get("unchanged"))
