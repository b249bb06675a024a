"""Many geometries at once: a template with its values, a file's frames, or a list."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from qrse.chemistry.molecule import Molecule
from qrse.errors import InputError
from qrse.inputs.frames import MAX_FRAMES
from qrse.inputs.geometry import SYSTEMS, parse_geometry
from qrse.inputs.readers import read_frames

MAX_GEOMETRIES = MAX_FRAMES
_FIELD = re.compile(r"(-?)\{(-?)\s*([A-Za-z_]\w*)?\s*\}")


@dataclass(frozen=True)
class ScanGeometry:
    label: str
    value: float
    molecule: Molecule


def series(
    geometry: Any, values: Iterable[float] | None, options: Mapping[str, Any]
) -> tuple[str, list[ScanGeometry]]:
    """The name of what varies, and the geometries. `options` are a geometry's, and are checked."""

    def parsed(text: Any) -> Molecule:
        molecule = parse_geometry(text, options.get("unit"))
        return replace(molecule, charge=options.get("charge"), spin=options.get("spin"))

    if isinstance(geometry, str | os.PathLike) and os.path.exists(geometry):
        if values is not None:
            raise InputError(f"{geometry} is a file, so its frames are the points; drop --values")
        return _frames(os.fspath(geometry), options)
    if isinstance(geometry, str) and (fields := _FIELD.findall(geometry)):
        names = {name or "value" for _, _, name in fields}
        if len(names) > 1 or values is None:
            raise InputError("a template takes one name, such as {r} and {-r}, and needs --values")
        name = names.pop()
        return name, [
            ScanGeometry(f"{name}={value:.8g}", value, parsed(_filled(geometry, value)))
            for value in _numbers(values)
        ]
    if isinstance(geometry, str | os.PathLike) or not isinstance(geometry, Iterable):
        raise InputError(
            f"{geometry!r} is neither a file nor a template; give a multi-frame XYZ file, or a "
            "geometry such as 'Li 0 0 0; H 0 0 {r}' with --values"
        )
    texts = list(geometry)
    numbers = _numbers(range(len(texts)) if values is None else values)
    if len(numbers) != len(texts):
        raise InputError(f"{len(texts)} geometries have {len(numbers)} values; give one for each")
    return "point", [
        ScanGeometry(text if str(text) in SYSTEMS else f"point {k}", value, parsed(text))
        for k, (text, value) in enumerate(zip(texts, numbers, strict=True))
    ]


def _filled(template: str, value: float) -> str:
    return _FIELD.sub(lambda field: repr(value if field[1] == field[2] else -value), template)


def _numbers(values: Any) -> list[float]:
    try:
        numbers = [] if isinstance(values, str) else [float(value) for value in values]
    except (TypeError, ValueError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)) or not 0 < len(numbers) <= MAX_GEOMETRIES:
        raise InputError(f"a scan takes a list of 1 to {MAX_GEOMETRIES:,} finite numbers")
    return numbers


def _frames(path: str, options: Mapping[str, Any]) -> tuple[str, list[ScanGeometry]]:
    """A diatomic's points stand at their bond lengths, others' at their frame numbers."""
    overrides = [options.get(name) for name in ("unit", "charge", "spin", "multiplicity", "basis")]
    frames = read_frames(path).first(MAX_GEOMETRIES + 1)
    if len(frames) > MAX_GEOMETRIES:
        raise InputError(
            f"{path} holds more frames than the {MAX_GEOMETRIES:,} that a scan takes; keep fewer, "
            "or run one with qrse run --frame N"
        )
    name, values = "frame", _numbers(range(len(frames)))
    molecules = [frame.molecule(*overrides) for frame in frames]
    if {(len(molecule.atoms), molecule.unit) for molecule in molecules} == {(2, molecules[0].unit)}:
        name = f"bond length ({molecules[0].unit})"
        values = [math.dist(*(position for _, position in m.atoms)) for m in molecules]
    return name, [
        ScanGeometry(f"frame {k}", value, molecule)
        for k, (value, molecule) in enumerate(zip(values, molecules, strict=True))
    ]
