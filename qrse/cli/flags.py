"""A group of declared options as command-line flags."""

import argparse
from collections.abc import Callable, Collection
from typing import Any, get_args

from qrse.options import Option, declared


def flag_of(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def count(text: str) -> int:
    """A whole number, also as 1e6 or 1_000_000."""
    try:
        return int(text)
    except ValueError:
        pass
    try:
        if (value := float(text)).is_integer():
            return int(value)
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a whole number")


def reading(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """`parse` as argparse wants it, so that its message is shown."""

    def read(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def _form(kind: Any, option: Option) -> dict[str, Any]:
    first = (get_args(kind) or (kind,))[0]
    if first is bool:  # one that may be None overrides a preset, and so has a --no- form
        action = "store_true" if kind is bool else argparse.BooleanOptionalAction
        return {"action": action, "default": None}  # a flag that is left out is not a "no"
    parse, metavar = {int: (reading(count), "N"), float: (float, "X")}.get(first, (str, "NAME"))
    return {
        "type": parse if option.parse is None else reading(option.parse),
        "metavar": option.metavar or metavar,
    }


def add_flags(
    parser: argparse.ArgumentParser, title: str, group: type, without: Collection[str] = ()
) -> Callable[..., Any]:
    """Returns the function that adds more flags under that title."""
    add = parser.add_argument_group(title).add_argument
    for name, (kind, option) in declared(group).items():
        if option.flag and name not in without:
            text = option.description.replace("%", "%%")
            add(flag_of(name), help=text, **_form(kind, option))
    return add
