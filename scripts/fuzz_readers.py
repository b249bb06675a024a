"""Feed one parser damaged files, and fail on anything but a result or a clear refusal.

    python scripts/fuzz_readers.py Gaussian --minutes 10

Cases start from the tests' samples. A refusal must be an InputError of one printable line, no
case may warn or take two seconds, and a result must be finite. A traced mutant that runs a line of
the readers which none ran before is kept as a further sample. Failing files go to --keep.
"""

import argparse
import gzip
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from qrse import InputError, Problem
from qrse.inputs.fcidump.header import is_fcidump
from qrse.inputs.geometry import parse_geometry
from qrse.inputs.readers import frames_of
from qrse.inputs.text import read_lines
from qrse.operators.own_pool import checked_pool, own_generators
from tests.inputs.dumps import fcidumps
from tests.inputs.samples import SAMPLES

_POOLS = [
    "# singles\n0a -> 2a\n0b->2b\n\n0a 0b -> 2a 2b  # a pair\nqubit 1a, 0b → 3α, 2β\n",
    "qubit 0a 1b -> 2a 3b + 2a 1b -> 0a 3b\n0A 1A -> 2A 3A\n",
]
PARSERS = [*SAMPLES, "FCIDUMP", "pool"]
_SLOW = 2.0
_ODD = [
    *"\0\t\n\r ,;:=*#!%$@&/(){}[]\"'-+._0123456789\x0c\x1b\x85\xa0²½٣ßİ−\u2028",
    *("nan", "inf", "1e999", "1e-999", "1D+300", "-0", "9" * 30, "999", "-1", "0", "--", '"""'),
]


def mutated(text, samples, rng):
    """One to four edits of characters, words or lines, with material from any sample."""
    for _ in range(rng.choice((1, 1, 2, 4))):
        split = rng.choice((r"(?s).", r"[\w.]+|\W", r".*\n|.+"))
        parts, others = re.findall(split, text) or [""], re.findall(split, rng.choice(samples))
        at, other = rng.randrange(len(parts)), rng.randrange(len(parts))
        new = rng.choice(rng.choice((_ODD, others or _ODD, parts)))
        match rng.randrange(8):
            case 0:
                del parts[at : at + rng.choice((1, 1, 3))]
            case 1 | 2:
                parts[at] = new
            case 3 | 4:
                parts.insert(at, new)
            case 5:
                parts[at], parts[other] = parts[other], parts[at]
            case 6:
                del parts[at:]
            case _:
                parts[at] *= rng.choices((2, 50, 4000), (30, 9, 1))[0]
        text = "".join(parts)[:200_000]
    return text


def encoded(text, rng):
    data = text.encode(rng.choices(("utf-8", "utf-16", "cp1252"), (18, 1, 1))[0], "replace")
    if rng.random() < 0.03:
        data = bytearray(gzip.compress(data, mtime=0))
        data[rng.randrange(len(data))] ^= rng.choice((0, 1, 255))
    return bytes(data)


def read(path, parser, rng):
    """All that a file goes through before an SCF or a run starts."""
    if parser == "pool":
        own_generators(checked_pool("pool", path), 4)
        return
    lines = read_lines(path)
    if is_fcidump(lines):
        options = rng.choice(
            [{}] * 6
            + [{"active_space": (2, 2)}, {"active_orbitals": [0, 2]}, {"multiplicity": 2}]
            + [{"spin_orbitals": True}, {"integral_symmetry": "4-fold"}]
        )
        assert np.isfinite(Problem.from_file(path, **options).integrals.packed).all()
    elif parser == "Z-matrix" and rng.random() < 0.5:
        parse_geometry("\n".join(lines)).in_angstrom()
    else:
        frames = frames_of(lines, str(path))
        assert frames
        for frame in frames:
            assert np.isfinite([xyz for _, xyz in frame.molecule().in_angstrom()]).all()


def traced(function, seen):
    """Call it, and add the lines of the readers that it runs to `seen`."""

    def trace(frame, *_):
        if not any(part in frame.f_code.co_filename for part in ("qrse/inputs", "own_pool")):
            return None
        seen.add((frame.f_code, frame.f_lineno))
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        function()
    finally:
        sys.settrace(before)


def fuzz(parser, rng, more):
    """Yields "read", "refused" or a failure's description for each case, with its bytes."""
    if parser in SAMPLES:
        samples = [sample.text for sample in SAMPLES[parser]]
    else:
        samples = fcidumps() if parser == "FCIDUMP" else list(_POOLS)
    seen = set()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="error"):
        path = Path(folder) / "case"
        while more():
            text = mutated(rng.choice(samples), samples, rng)
            path.unlink(missing_ok=True)  # overwriting waits for the disk
            path.write_bytes(data := encoded(text, rng))
            known, began, outcome = len(seen), time.process_time(), "read"
            try:
                if len(text) < 5000 and rng.random() < 0.25:  # tracing is slow
                    traced(lambda: read(path, parser, rng), seen)
                else:
                    read(path, parser, rng)
            except InputError as error:
                clear = str(error).isprintable() and len(str(error)) < 500
                outcome = "refused" if clear else f"unclear: {str(error)[:50]!r}"
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                outcome = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
            if len(seen) > known:
                samples.append(text)
            yield "slow" if time.process_time() - began > _SLOW else outcome, data


def main():
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("parser", choices=PARSERS)
    flags.add_argument("--minutes", type=float, default=10.0, help="of CPU time")
    flags.add_argument("--seed", type=int, default=0)
    flags.add_argument("--keep", type=Path, default=Path("fuzz-failures"))
    arguments = flags.parse_args()
    end = time.process_time() + 60 * arguments.minutes
    counts = Counter()
    rng = random.Random(arguments.seed)
    for outcome, data in fuzz(arguments.parser, rng, lambda: time.process_time() < end):
        if outcome not in ("read", "refused", *counts):
            arguments.keep.mkdir(exist_ok=True)
            (path := arguments.keep / f"{arguments.parser}-{counts.total()}").write_bytes(data)
            print(f"{path}: {outcome}", flush=True)
        counts[outcome] += 1
    failures = counts.total() - counts["read"] - counts["refused"]
    print(
        f"{arguments.parser}: {counts.total():,} cases in {arguments.minutes:g} CPU minutes: "
        f"{counts['read']:,} read, "
        f"{counts['refused']:,} refused, {failures:,} failures"
    )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
