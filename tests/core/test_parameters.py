from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import numpy.typing as npt
import pytest
from annotated_types import Ge, Interval, Le

import unsmear
from unsmear.core.parameters import Advanced, build, description, parameters


@dataclass(frozen=True)
class Example:
    """One line.

    Parameters
    ----------
    amount : float
        How much,
        on two lines.
    """

    mask: npt.NDArray[np.bool_]
    amount: Annotated[float, Ge(0), Le(5)] = 1.0
    steps: Annotated[int, Interval(gt=0), Advanced] | None = None
    mode: Literal["fast", "exact"] = "fast"


def test_fields_describe_themselves():
    found = parameters(Example)
    assert description(Example) == "One line."
    assert (found["amount"].help, found["amount"].bounds) == (
        "How much, on two lines.",
        {"ge": 0, "le": 5},
    )
    assert found["mask"].required and found["mask"].takes_array
    assert found["steps"].optional and found["steps"].advanced
    assert found["mode"].choices == ("fast", "exact")


def test_text_and_numpy_scalars_become_the_field_type():
    made = build(Example, "example", {"mask": [[1]], "amount": "2.5", "steps": np.int64(3)})
    assert (made.amount, made.steps, made.mask.shape) == (2.5, 3, (1, 1))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"amount": 6}, "≥ 0 and ≤ 5"),
        ({"amount": float("nan")}, "amount must be"),
        ({"steps": 1.5}, "whole number"),
        ({"mode": "slow"}, "fast or exact"),
        ({"amonut": 1}, "Did you mean 'amount'"),
        ({"mask": "text"}, "mask must be: image"),
        ({"mask": [[1], [1, 2]]}, "mask must be: image"),
    ],
)
def test_bad_values_say_what_is_allowed(values, message):
    with pytest.raises(unsmear.UnsmearError, match=message):
        build(Example, "example", {"mask": [1]} | values)


def test_every_built_in_parameter_has_help():
    built_in = [c for c in unsmear.restorers().values() if c.__module__.startswith("unsmear.")]
    assert [(c, p.name) for c in built_in for p in parameters(c).values() if not p.help] == []
