"""The parser. Only the command that is called gets its flags, so `qrse --help` loads nothing.

The flags are declared beside the code that uses them, which takes seconds to import. So
`--help-all` prints a page that `scripts/write_help.py` makes of those declarations. A command with
many flags also has a page in help/brief for `--help`: one screen, with the flags to learn first.
"""

import argparse
import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from qrse.errors import InputError
from qrse.version import __version__

HELP_PAGES = Path(__file__).with_name("help")
_HELP_FLAGS = {"-h", "--help", "--help-all"}
PURPOSES = {
    "run": "find a molecule's energy, and a circuit for its state",
    "cost": "count the measurements that each selection rule needs",
    "measure": "measure a saved circuit's energy, with shots or on a device",
    "scan": "compute a potential energy curve",
    "plot": "draw results or a scan",
    "export": "write a result's circuit, Hamiltonian or orbitals",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # No abbreviations: a later release's flag could make one ambiguous.
        super().__init__(**options, allow_abbrev=False)
        self.add_argument("--help-all", action="help", help="list every option of a command")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parse(words: Sequence[str]) -> dict[str, Any]:
    called = next((word for word in words if word in PURPOSES), None)
    if called and words[0] == called and _HELP_FLAGS & set(words) and "--" not in words:
        print(help_page(called, brief="--help-all" not in words), end="", flush=True)
        raise SystemExit(0)
    arguments, unknown = _parsers(called)[""].parse_known_args(words)
    if unknown:
        raise InputError(f"unrecognized arguments: {' '.join(unknown)}; {_cure(unknown, called)}")
    return vars(arguments)


def help_page(command: str, brief: bool) -> str:
    page = HELP_PAGES / "brief" / f"{command}.txt"
    return (page if brief and page.exists() else HELP_PAGES / page.name).read_text(encoding="utf-8")


def flags_in(page: str) -> set[str]:
    return set(re.findall(r"--[a-z][a-z-]*[a-z]", page))


def _cure(unknown: list[str], command: Any) -> str:
    flags = flags_in(help_of(command))
    for word in unknown:
        for flag in get_close_matches(word.partition("=")[0], flags, n=1, cutoff=0.75):
            return f"did you mean {flag}?"
    if not unknown[0].startswith("-"):
        return "put quotes round a value that has spaces"
    return f"see qrse {command} --help-all"


def help_of(command: str) -> str:
    parser = _parsers(command)[command]
    parser.formatter_class = partial(argparse.RawDescriptionHelpFormatter, width=80)
    return parser.format_help()


def _parsers(called: str | None) -> dict[str, argparse.ArgumentParser]:
    top = _Parser(
        prog="qrse",
        description="Molecular states by ADAPT-VQE with efficient Rotoselect.",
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
