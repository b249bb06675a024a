"""A geometry file or an FCIDUMP → the fields of a `Problem`."""

import os

from qrse.chemistry.spin import spin_for
from qrse.errors import InputError
from qrse.files import PathLike
from qrse.inputs.fcidump.reader import read_fcidump
from qrse.inputs.integral_fields import integral_fields
from qrse.inputs.options import DumpKeywords, MoleculeKeywords
from qrse.inputs.readers import read_file
from qrse.inputs.sources import molecule_fields
from qrse.inputs.state_fields import Fields, Options
from qrse.options import declared


def file_fields(path: PathLike, options: Options) -> Fields:
    content, name = read_file(path), os.fspath(path)
    if isinstance(content, list):
        _refuse_others(
            options, [*declared(DumpKeywords), "spin"], f"{name} holds integrals, not atoms"
        )
        multiplicity = options.get("multiplicity")
        dump = read_fcidump(
            content,
            name,
            all_active=not options.keys() & {"active_space", "active_orbitals"},
            spin=spin_for(multiplicity, options.get("spin")),
            multiplicity=multiplicity,
            integral_symmetry=options.get("integral_symmetry"),
            spin_orbitals=options.get("spin_orbitals"),
        )
        fields = integral_fields(dump, dump.electrons, options, orbsym=dump.orbsym)
        notes = dump.notes
        if dump.isym is not None and "irrep" not in options:
            notes += (
                f"The file's ISYM={dump.isym} is not used: the lowest state of any symmetry is "
                f"sought. Pass --irrep {dump.isym} for the lowest of that one.",
            )
        return fields | {"name": os.path.basename(name), "notes": notes}
    _refuse_others(
        options, [*declared(MoleculeKeywords), "frame"], f"{name} holds atoms, not integrals"
    )
    frame = content.pick(options.get("frame"), name)
    overrides = map(options.get, ("unit", "charge", "spin", "multiplicity", "basis"))
    return molecule_fields(frame.molecule(*overrides), options)


def _refuse_others(options: Options, allowed: list[str], cause: str) -> None:
    for option, value in options.items():
        if option not in allowed and value is not False:
            raise InputError(f"{cause}; drop --{option.replace('_', '-')}")
