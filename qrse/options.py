"""Options are declared once, and everything else about them is derived.

A group of options is a `TypedDict` whose fields are annotated with an `Option`:

    class StoppingKeywords(TypedDict, total=False):
        max_operators: Annotated[int | None, Option("stop at this size", 300, check=at_least(0))]

That one line gives the Python keyword with its type (`**keywords: Unpack[…]` for editors, and
`takes` for `help`), its check (`checked`), its default and stored form (`Chosen`), and its flag.
"""

import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache, partial, wraps
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypedDict, TypeVar, get_type_hints

from qrse.errors import InputError, one_of, whole_number
from qrse.files import PathLike

F = TypeVar("F", bound=Callable[..., Any])
Check = Callable[[str, Any], Any]
"""Takes an option's name and value. Returns the value in its proper form, or refuses it."""


@dataclass(frozen=True, eq=False)
class Option:
    help: str
    default: Any = None
    """What holds if the option is left out, or is None."""
    check: Check | None = None
    choices: Collection[str] = ()
    """Names that the help lists. Without a `check`, nothing else is accepted."""
    metavar: str | None = None
    parse: Callable[[str], Any] | None = None
    """Reads the flag's text, and raises ValueError with the cause. By default, the type does."""
    flag: bool = True
    stored: bool = True

    @property
    def description(self) -> str:
        return f"{self.help}: {', '.join(self.choices)}" if self.choices else self.help


def at_least(least: int) -> Check:
    return partial(whole_number, least=least)


def switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


@cache
def declared(group: type) -> dict[str, tuple[Any, Option]]:
    """Each option's type and declaration, by name."""
    hints = get_type_hints(group, include_extras=True)
    return {name: (hint.__origin__, hint.__metadata__[0]) for name, hint in hints.items()}


def checked(group: type, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The group's options among `keywords` that are not None, each in its proper form."""
    given = {}
    for name, (kind, option) in declared(group).items():
        if (value := keywords.get(name)) is None:
            continue
        if option.check is not None:
            value = option.check(name, value)
        elif option.choices:
            value = one_of(name, value, option.choices)
        elif kind in (bool, bool | None):
            value = switch(name, value)
        given[name] = value
    return given


class Chosen:
    """A frozen value for each option of a group, as attributes: `class A(Chosen, group=…)`."""

    _options: ClassVar[dict[str, Option]]

    def __init_subclass__(cls, group: type) -> None:
        cls._options = {name: option for name, (_, option) in declared(group).items()}

    def __init__(self, **values: Any) -> None:
        for name in values.keys() - self._options.keys():
            raise TypeError(f"{type(self).__name__} has no option {name!r}")
        vars(self).update({name: values.get(name, o.default) for name, o in self._options.items()})

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """From stored settings. An option that is newer than the file gets its default."""
        return cls(**{name: content[name] for name in cls._options if name in content})

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name, o in self._options.items() if o.stored}

    def replace(self, **changes: Any) -> Self:
        return type(self)(**vars(self) | changes)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.to_dict() == other.to_dict()

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is frozen; use replace({name}=…)")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.to_dict()})"

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def takes(*groups: type, without: Collection[str] = ()) -> Callable[[F], F]:
    """Spell a function's `**keywords` out in its signature and docstring, and refuse all others."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = {n: p for n, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
        options = {name: entry for group in groups for name, entry in declared(group).items()}
        options = {n: entry for n, entry in options.items() if n not in own and n not in without}

        @wraps(function)
        def guarded(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - own.keys() - options.keys():
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}"
                )
            return function(*arguments, **keywords)

        keyword = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
        added = [
            keyword(name, default=False if kind is bool else None, annotation=kind)
            for name, (kind, _) in options.items()
        ]
        lines = (
            textwrap.fill(f"{name}: {option.description}", 92, subsequent_indent="    ")
            for name, (_, option) in options.items()
        )
        listing = textwrap.indent("\n".join(lines), "    ")
        guarded.__doc__ = f"{inspect.getdoc(function)}\n\nKeyword Args:\n{listing}"
        vars(guarded)["__signature__"] = signature.replace(parameters=[*own.values(), *added])
        return guarded  # type: ignore[return-value]

    return decorate


class OutputKeywords(TypedDict, total=False):
    output: Annotated[PathLike | None, Option("save the work here, as JSON", metavar="FILE")]
    overwrite: Annotated[bool, Option("replace the output if it exists")]
    resume: Annotated[
        bool, Option("carry on from the output if it exists; options left out keep their values")
    ]
