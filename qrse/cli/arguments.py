"""The parser. Only the command that is called gets its flags, so `qrse --help` loads nothing."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from qrse.errors import InputError
from qrse.version import __version__

_COMMANDS = {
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
    top = _Parser(
        prog="qrse",
        description="Molecular ground states by ADAPT-VQE with efficient Rotoselect.",
        epilog="Start with: qrse run lih",
    )
    top.add_argument("--version", action="version", version=f"qrse {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    called = next((word for word in words if word in _COMMANDS), None)
    for name, purpose in _COMMANDS.items():
        parser = commands.add_parser(name, help=purpose, description=purpose)
        if name == called:
            from qrse.cli import grammar

            getattr(grammar, name)(parser)
    return vars(top.parse_args(words))
