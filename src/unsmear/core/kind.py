"""What an image shows. That says which blurs are possible at all."""

from typing import Literal, get_args

from unsmear.core.errors import unknown

Kind = Literal["fluorescence", "deep-sky", "planet", "photograph", "other"]
KINDS: tuple[Kind, ...] = get_args(Kind)


def checked_kind(kind: str | None) -> Kind | None:
    """None leaves it to the survey."""
    word = "-".join(str(kind).lower().replace("_", " ").split())
    if kind is None or word == "auto":
        return None
    if word not in KINDS:
        raise unknown("kind", str(kind), KINDS)
    return word
