"""The charge, spin and unit that people write into an XYZ file's comment line."""

import re
from collections.abc import Iterable
from dataclasses import replace

from qrse.chemistry.molecule import Atom, Molecule
from qrse.errors import InputError
from qrse.inputs.frames import Frame, charge_caution, spin_caution, unused_note
from qrse.inputs.text import quoted

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—－⁻", "-") | {"⁺": "+", "＋": "+"})
CHARGE = r"(?:(?:tot(?:al)?|net|formal|mol(?:ecular)?)_?)?(?:charge|chrg|chg)|i?charg|(?<![.-])q"
MULTIPLICITY = r"(?:tot(?:al)?_?)?(?:spin_?|mol(?:ecular)?_?)?mult(?:i|ip|iplicity)?|2\s?S\s?\+\s?1"
_SPIN = r"(?:(?:tot(?:al)?|net)_?)?(?:spin|magmom|magneti[sz]ation)|uhf"
_ASSIGNED = r"[\"']?\s*(?:=>?|:|\(|\b(?:of|is)\b)\s*[\"']?"
_PAIR = r"([+-]?\d)(?:\s*[,;/]\s*|\s+)([1-9])"
_BARE_PAIR = re.compile(rf"[\s#!(\[\"']*{_PAIR}[\s)\]\"',;]*")
_NAMED_PAIR = re.compile(
    rf"(?i)\b(?:{CHARGE})\W{{1,3}}(?:and )?(?:{MULTIPLICITY}|m)\b[\s=:(]*{_PAIR}(?![\w.])"
)
# Two whole numbers among words, and not among other numbers.
_APART = r"(?<!\S)(?<![\d.] ){}(?:\.0+)?[ ,]+{}(?:\.0+)?(?!\S| [-+.\d])"
_LOOKS_CHARGED = re.compile(
    r"(?i:(?<![a-z])(?:charg|chr?g|(?:mono|di|tri)?(?:an|cat)ion|ions?\b|(?:de)?protonated|q\s*[=:]"
    r"|(?:nega|posi)tive\b|(?:c|ch|chr|z)\s*[=:]\s*[+-]?[1-9](?![.\d])))"
    rf"|{_APART.format('[+-]?[1-4]', '[1-9]')}|_[+-]\d\b"
    r"|(?<![\w.+-])(?<![=:]\s)(?<![=:])(?:[+-]\d|\d[+-])(?![\w.+-])"  # -1 or 2+ standing alone
    r"|(?:[A-Z][a-z]?|[\d\])²³])[\^{(]{0,2}\d?[+-]{1,3}\d?(?![\w.+(\[-])"  # OH-, NH4+, Fe(3+)
)
_LOOKS_OPEN = re.compile(
    r"(?i)(?<![a-z])(?:(?:trip|sex|sep)l?t?et|q(?:uar|uin)tet|multiplicity|magmom|(?:high|low).?spin"
    r"|spins?\w*\s*[=:]"
    r"|m\s*[=:]\s*[3-9]\b|(?:sz?|ms2?|nopen|unpaired\w*)\s*[=:]\s*[1-9]\b)"
    rf"|{_APART.format('0', '[3-9]')}"
)
_SAYS_NEUTRAL = re.compile(r"(?i)\b(?:neutral|radical|doublet)\b")
_ATOMIC_UNITS = r"(?:au\b|a\.u\.?|atomic units?)"
_LOOKS_SCALED = re.compile(
    rf"(?i)^\W*{_ATOMIC_UNITS}\W*$|\batomic units|\b(?:in|units?)\W+(?:{_ATOMIC_UNITS}|[np]m\b)"
)
_UNCERTAIN = "The comment {} may state a {}, but none can be read for certain"
# The keys of extended XYZ that describe a result or its origin, and not the molecule.
_HARMLESS_KEYS = re.compile(
    r"(?i)lattice|pbc|units?|e|\w*(?:energ|force|stress|virial|dipole|quadrupole|polari|gap|homo|lumo"
    r"|time|step|frame|name|label|comment|smiles|inchi|formula|config|source|method|weight|temp)\w*"
    r"|(?:\w+_)?(?:id|index|i)|n_?atoms|origin"
)


def commented_frame(atoms: tuple[Atom, ...], comment: str, where: str) -> Frame:
    """A value that is stated for certain is taken. What only looks like one gets a note."""
    text = re.sub(r"(?i)\bproperties\s*=\s*\S+", "", " ".join(comment.split())).translate(_DASHES)
    pair = _BARE_PAIR.fullmatch(text) or _NAMED_PAIR.search(text)
    values: dict[str, int | None] = {}
    doubts, cautions = {}, dict[str, str]()
    for key, names in (("charge", CHARGE), ("multiplicity", MULTIPLICITY), ("spin", _SPIN)):
        option = "charge" if key == "charge" else "spin"
        try:
            values[key] = None if pair else _value(text, names)
        except InputError as error:
            values[key] = None
            doubts[option] = f"{where}: the comment's {key} {error}; correct it, or pass --{option}"
    if pair:
        values |= {"charge": int(pair[1]), "multiplicity": int(pair[2])}
    if values["charge"] is None and _LOOKS_CHARGED.search(text):
        cautions |= charge_caution(_UNCERTAIN.format(quoted(comment), "charge"))
    elif values["charge"] is None and _SAYS_NEUTRAL.search(text):
        values["charge"] = 0
    multiplicity = values["multiplicity"]
    if multiplicity is None and values["spin"] is None and _LOOKS_OPEN.search(text):
        cautions |= spin_caution(_UNCERTAIN.format(quoted(comment), "spin"))
    stated = Molecule(atoms, charge=values["charge"])
    if multiplicity is not None:
        stated = replace(stated, spin=multiplicity - 1)
    if re.search(r"(?i)\blattice\s*=", text):
        note = "The file's lattice is ignored: the atoms are an isolated molecule."
        stated = replace(stated, notes=(note,))
    if re.search(r"(?i)\bproperties\s*=", comment):
        keys = re.findall(r"(?<!\S)([\w-]+) ?=", re.sub(r'"[^"]*"', "", text))
        read = re.compile(f"(?i){CHARGE}|{MULTIPLICITY}|{_SPIN}")
        unused = (key for key in keys if not (read.fullmatch(key) or _HARMLESS_KEYS.fullmatch(key)))
        stated = replace(stated, notes=stated.notes + unused_note(unused))
    if unit := _unit(text.lower()):
        stated = replace(stated, unit=unit)
        if unit == "angstrom" and _LOOKS_SCALED.search(text) and "energ" not in text.lower():
            cautions["unit"] = (
                f"The comment {quoted(comment)} may name another unit, but the coordinates are "
                "read in ångström; pass --unit if they are not."
            )
    else:
        doubts["unit"] = (
            f"{where}: the comment {quoted(comment)} leaves the unit unclear; "
            "pass --unit angstrom or --unit bohr"
        )
    return Frame(stated, doubts, cautions, values["spin"] if multiplicity is None else None)


def title_cautions(titles: Iterable[str]) -> dict[str, str]:
    """The titles of other formats are never read, but one that gives a charge or spin is named."""
    cautions: dict[str, str] = {}
    for title in titles:
        text = " ".join(title.split()).translate(_DASHES)
        if re.search(rf"(?i)\b(?:{CHARGE})\W{{1,4}}[1-9](?!\.\d*[1-9])", text):
            cautions |= charge_caution(f"The title {quoted(title)} is not read")
        if re.search(rf"(?i)\b(?:{MULTIPLICITY}|{_SPIN})\W{{1,4}}[2-9]|\btriplet", text):
            cautions |= spin_caution(f"The title {quoted(title)} is not read")
    return cautions


def _value(text: str, names: str) -> int | None:
    """The whole number after one of `names`, whose sign may follow it, as in 2-."""
    pattern = (
        rf"(?i)\b({names})\b(?:({_ASSIGNED})([+-]?)\s?|\s*[\"']?([+-]?))"
        r"(\d{1,9}(?:\.\d+)?(?:e[+-]?\d\d?)?)(?![./]?\d|e[+-]?\d)([+-](?![\d.]))?"
    )
    found = set()
    for name, assigned, sign, bare_sign, digits, last_sign in re.findall(pattern, text):
        value = float(digits) * (-1 if "-" in (sign, bare_sign, last_sign) else 1)
        # q also names coordinates and labels, as in q=0.35 and Q 1.
        if name.lower() != "q" or (value.is_integer() and (assigned or bare_sign)):
            found.add(value)
    whole = {int(value) for value in found if value.is_integer()}
    if found and not whole:
        raise InputError(f"{min(found):g} is not a whole number")
    if len(whole) > 1:
        raise InputError(f"is stated as both {min(whole)} and {max(whole)}")
    return whole.pop() if whole else None


def _unit(comment: str) -> str | None:
    if re.search(rf"\b(?:coord\w*|geometry|positions)\W+(?:in\W+)?{_ATOMIC_UNITS}", comment):
        return None if "angstrom" in comment else "bohr"
    if not re.search(r"(?<!/)\bbohrs?\b|\bunits?\W+(au|a\.u\.)(?!\w)", comment):
        return "angstrom"
    stated = re.search(r"(\bin|\bunits?|^|\()\W{0,9}(bohr|au\b|a\.u\.)", comment)
    return "bohr" if stated and "angstrom" not in comment else None
