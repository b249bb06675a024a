"""The parser. Only the command that is called gets its flags, so `qrse --help` loads nothing.

The flags are declared beside the code that uses them, which takes seconds to import. So a command's
help is printed from a page that `scripts/write_help.py` makes of those declarations.
"""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from qrse.errors import InputError
from qrse.version import __version__

HELP_PAGES = Path(__file__).with_name("help")
PURPOSES = {
    "run": "grow an ansatz for a ground state",
    "cost": "price one screening under each selection rule",
    "measure": "measure a saved ansatz's energy",
    "scan": "run many geometries and models",
    "plot": "draw results or a scan",
    "export": "write a saved ansatz or its observable",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # No abbreviations: a later release's flag could make one ambiguous.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parse(words: Sequence[str]) -> dict[str, Any]:
    called = next((word for word in words if word in PURPOSES), None)
    if words and words[0] == called and {"-h", "--help"} & set(words) and "--" not in words:
        print((HELP_PAGES / f"{called}.txt").read_text(encoding="utf-8"), end="", flush=True)
        raise SystemExit(0)
    return vars(_parsers(called)[""].parse_args(words))


def help_of(command: str) -> str:
    parser = _parsers(command)[command]
    parser.formatter_class = partial(argparse.RawDescriptionHelpFormatter, width=80)
    return parser.format_help()


def _parsers(called: str | None) -> dict[str, argparse.ArgumentParser]:
    top = _Parser(
        prog="qrse",
        description="Molecular ground states by ADAPT-VQE with efficient Rotoselect.",
        epilog="Start with: qrse run lih",
    )
    top.add_argument("--version", action="version", version=f"qrse {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers: dict[str, argparse.ArgumentParser] = {"": top}
    for name, purpose in PURPOSES.items():
        parsers[name] = commands.add_parser(name, help=purpose, description=purpose)
    if called:
        from qrse.cli import grammar

        getattr(grammar, called)(parsers[called])
    return parsers
