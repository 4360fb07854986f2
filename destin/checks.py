"""Rules for settings and saved values, each with the words for its error."""

import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from seqshrink.toolkit import is_array

Rule = tuple[Callable[[Any], bool], str]  # a test, and what it expects in words


def require(name: str, value: Any, rule: Rule) -> None:
    holds, expected = rule
    if not holds(value):
        raise ValueError(f"{name} must be {expected}; got {value!r:.60}")


def whole(low: int, high: int) -> Rule:
    def holds(value: Any) -> bool:
        return (
            isinstance(value, Integral)
            and not isinstance(value, bool)
            and low <= int(value) <= high
        )

    return holds, f"a whole number from {low}" + (f" to {high:,}" if high < 2**32 else " up")


def number(low: float, high: float) -> Rule:
    def holds(value: Any) -> bool:
        return isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high

    return holds, f"a number from {low:g} to {high:g}"


def one_of(names: Collection[str]) -> Rule:
    expected = "one of " + ", ".join(map(repr, names))
    return lambda value: isinstance(value, str) and value in names, expected


def either(first: Rule, second: Rule) -> Rule:
    return lambda value: first[0](value) or second[0](value), f"{first[1]}, or {second[1]}"


def optional(rule: Rule) -> Rule:
    return either(rule, (lambda value: value is None, "None"))


FLAG: Rule = (lambda value: value in (True, False), "True or False")


def saved_array(array: Any, dtype: type, *shape: int | None) -> np.ndarray:
    """The array, if it is finite and of this type and shape. None allows any length."""
    if not is_array(array, dtype, shape):
        raise ValueError(f"expected a finite {np.dtype(dtype)} array of shape {shape}")
    return array


def saved_positive(value: Any) -> float:
    if not (isinstance(value, float) and 0 < value < math.inf):
        raise ValueError(f"expected a positive number, found {value!r:.40}")
    return value
