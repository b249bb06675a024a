"""Writing files so that nothing is lost, and reading our own documents back."""

import errno
import fcntl
import hashlib
import json
import os
import secrets
import threading
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

from qrse.errors import InputError, one_line

T = TypeVar("T")
PathLike = str | os.PathLike[str]

FORMAT_VERSION = 3
MAX_DOCUMENT_BYTES = 2**30

_holders: dict[tuple[int, Path], threading.Thread] = {}
"""The thread that holds each lock, by process and file. The system tells only processes apart."""
_holders_guard = threading.Lock()


def _companion(path: Path, ending: str) -> Path:
    """A hidden file beside `path`, whose name is short however long that of `path` is."""
    digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]
    return path.parent / f".qrse-{digest}{ending}"


def _beside(path: Path) -> Path:
    return _companion(path, f"-{secrets.token_hex(4)}.tmp")


def _unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror}; choose another path")


def _in_use(path: PathLike) -> InputError:
    return InputError(f"another run is writing {path}; wait for it to end, or choose another name")


@contextmanager
def locked(path: PathLike | None) -> Iterator[None]:
    """Keep every other run off `path`, or refuse if one has it. With None, do nothing.

    Enter this before `path` is checked or read. The lock is on an empty hidden file, since each
    save replaces `path` itself. It ends with its process, however that ends, and no child process
    inherits it. Whatever a killed run left beside `path` is removed.
    """
    if path is None:
        yield
        return
    target = Path(os.path.realpath(path))
    key, lock = (os.getpid(), target), _companion(target, ".lock")
    with ExitStack() as stack:
        with _holders_guard:
            if key in _holders:
                raise _in_use(path)
            _holders[key] = threading.current_thread()
        stack.callback(_holders.pop, key)
        try:
            stack.callback(os.close, _acquired(lock, path))
        except OSError as error:
            raise _unwritable(path, error) from None
        stack.callback(_remove, lock)
        for draft in target.parent.glob(_companion(target, "-*.tmp").name):
            _remove(draft)
        yield


def _acquired(lock: Path, path: PathLike) -> int:
    """The descriptor of the file `lock`, once this process alone has it."""
    while True:
        with ExitStack() as stack:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            stack.callback(os.close, descriptor)
            try:
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise _in_use(path) from None
                warnings.warn(
                    f"{path} cannot be locked ({error.strerror}); start no other run on it",
                    stacklevel=1,
                )
            with suppress(FileNotFoundError):  # its last holder may have removed it meanwhile
                if os.path.samestat(os.fstat(descriptor), lock.stat()):
                    stack.pop_all()
                    return descriptor


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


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
        raise _unwritable(path, error) from None


def check_resumable(path: PathLike | None, resume: bool, overwrite: bool) -> None:
    if resume and (overwrite or path is None):
        raise InputError("--resume needs the --output FILE to carry on from, and no --overwrite")
    if path is not None:
        check_output(path, resume or overwrite, "pass --resume or --overwrite")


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
        _remove(draft)


def write_once(
    path: PathLike, data: bytes, overwrite: bool, cure: str = "pass --overwrite"
) -> None:
    """Write a finished file, unless it exists or another run is writing it."""
    holder = _holders.get((os.getpid(), Path(os.path.realpath(path))))
    with nullcontext() if holder is threading.current_thread() else locked(path):
        check_output(path, overwrite, cure)
        write_atomically(path, data)


def plain(content: Any) -> Any:
    """`content` as it would come back from JSON: arrays and tuples become lists."""

    def converted(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else repr(value)

    return json.loads(json.dumps(content, default=converted))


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
    write_once(path, text.encode(), overwrite, "pass overwrite=True")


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
