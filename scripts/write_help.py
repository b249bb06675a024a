"""Write the pages that `qrse COMMAND --help-all` prints. Run it after changing an option."""

from qrse.cli.arguments import HELP_PAGES, PURPOSES, help_of

if __name__ == "__main__":
    for command in PURPOSES:
        (HELP_PAGES / f"{command}.txt").write_text(help_of(command), encoding="utf-8")
