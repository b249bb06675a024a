"""Writing files so that nothing is lost, and reading our own documents back."""

import hashlib
import json
import os
import secrets
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from qrse.errors import InputError, one_line

T = TypeVar("T")
PathLike = str | os.PathLike[str]

FORMAT_VERSION = 2
MAX_DOCUMENT_BYTES = 2**30


def _draft_name(path: Path, mark: str) -> str:
    return f".qrse-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]}-{mark}.tmp"


def _beside(path: Path) -> Path:
    return path.with_name(_draft_name(path, secrets.token_hex(4)))


def check_output(path: PathLike, overwrite: bool, cure: str = "pass --overwrite") -> None:
    """Refuse a path that cannot be written, or that holds something, before work is spent."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file; name a file")
        if target.exists() and not overwrite:
            raise InputError(f"{path} exists already; {cure}, or choose another name")
        trial = _beside(target)
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None


def check_resumable(path: PathLike | None, resume: bool, overwrite: bool) -> None:
    if resume and (overwrite or path is None):
        raise InputError("--resume needs the --output FILE to carry on from, and no --overwrite")
    if path is not None:
        check_output(path, resume or overwrite, "pass --resume or --overwrite")
        target = Path(os.path.realpath(path))
        for draft in target.parent.glob(_draft_name(target, "*")):
            draft.unlink(missing_ok=True)  # left by a kill in the middle of a save


def write_atomically(path: PathLike, data: bytes) -> None:
    """Replace the file in one step: a kill or a full disk leaves what it held before."""
    target = Path(os.path.realpath(path))
    draft = _beside(target)
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def checksum(content: Any) -> str:
    """A digest of JSON content that does not depend on its layout."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


def document(kind: str, content: dict[str, Any]) -> str:
    """The JSON text of a result, scan or measurement: one top-level key a line."""
    body = {"format": f"qrse-{kind}", "format_version": FORMAT_VERSION, **content}
    body["checksum"] = checksum(body)
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in body.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def save_document(path: PathLike, text: str, overwrite: bool) -> None:
    check_output(path, overwrite, "pass overwrite=True")
    write_atomically(path, text.encode())


def read_document(
    path: PathLike, kinds: Collection[str], read: Callable[[str, dict[str, Any]], T]
) -> T:
    """Check a stored document of one of these `kinds`, and `read` it, given its kind."""
    try:
        if os.path.getsize(path) > MAX_DOCUMENT_BYTES:
            raise InputError(f"{path} is over 1 GiB, the limit for a stored result")
        body = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged or is not a qrse file ({one_line(error)}); "
            "name a file that --output wrote"
        ) from None
    kind = str(body.get("format")).removeprefix("qrse-") if isinstance(body, dict) else ""
    if kind not in kinds:
        raise InputError(
            f"{path} is not a qrse {' or '.join(kinds)}; name a file that --output wrote"
        )
    version = body.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this qrse reads "
            f"({FORMAT_VERSION}); upgrade qrse"
        )
    try:
        if body.pop("checksum") != checksum(body):
            raise ValueError("its content does not match its checksum")
        return read(kind, body)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else one_line(error)
        raise InputError(f"{path} is damaged ({cause}); restore it or run again") from None
