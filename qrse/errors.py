"""The errors that qrse raises, and the argument checks that every layer shares."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Input that is refused. The message is one line and names the cause and the cure."""


class BackendError(RuntimeError):
    """A backend failed, or returned values that cannot be used."""


class BudgetError(BackendError):
    """The next measurement would exceed the shot budget, so it was not sent."""


def whole_number(name: str, value: Any, least: int | None = None) -> int:
    """Return `value` as an int, or refuse it."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or (least is not None and value < least):
        bound = "" if least is None else f" of at least {least}"
        raise InputError(f"{name} must be a whole number{bound}, not {value!r}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return the choice that `value` spells, in any letter case, or refuse it."""
    for choice in choices:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def one_line(error: BaseException | str) -> str:
    """Another library's error, as a phrase that fits into one of our messages."""
    return " ".join(str(error).split())[:300] or type(error).__name__


def printable(text: str) -> str:
    """Users' text with nothing left in it that a terminal would act on."""
    return "".join(character if character.isprintable() else "?" for character in text)


@contextmanager
def interruptible() -> Iterator[None]:
    """Unwrap a Ctrl-C that came during a compiled kernel, which Numba reports as a SystemError."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__
        if cause is None:
            raise
        raise cause from None
