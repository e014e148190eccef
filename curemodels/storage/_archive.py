"""The saved file: a zip of ``state.json`` and NumPy arrays, with nothing pickled."""

import io
import json
import os
import stat
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from curemodels._errors import CureError
from curemodels._typing import Array, State
from curemodels._version import __version__
from curemodels.storage import _values
from curemodels.storage._migrations import FORMAT

Target = str | os.PathLike[str] | IO[bytes]
#: The mark and the length of the record that ends a zip file. One starts with b"PK".
_END, _END_SIZE = b"PK\x05\x06", 22


def _as_json(value: Any, place: str, arrays: list[Array]) -> Any:
    """Return what JSON can hold, with arrays moved to `arrays`. `place` names it in an error."""
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_as_json(item, place, arrays) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _as_json(item, key, arrays) for key, item in value.items()}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(value)
        return {"$array": f"arrays/{len(arrays)}.npy"}
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        return value.item()
    try:
        return {"$value": _as_json(_values.to_state(value), place, arrays)}
    except _values.UnstorableError as error:
        raise CureError(
            f"Cannot save {place!r}, which has {error}. Give it as numbers or text, and refit."
        ) from None


def _pack(state: State) -> bytes:
    arrays: list[Array] = []
    head = {"format": "curemodels", "format_version": FORMAT, "written_by": __version__}
    text = json.dumps(_as_json(head | state, "state", arrays))
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, True, 1) as archive:
        archive.writestr("state.json", text)
        for number, array in enumerate(arrays, 1):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return file.getvalue()


def _check_stream(stream: Any, verb: str, mode: str) -> None:
    """Refuse what is not a binary stream that is open to read, or to write."""
    able = getattr(stream, "readable" if verb == "read" else "writable", lambda: True)
    if not hasattr(stream, verb):
        remedy = "Wrap bytes in io.BytesIO." if isinstance(stream, bytes) else "Pass one of those."
        raise CureError(
            f"path must be a path or a binary file; got {type(stream).__name__}. {remedy}"
        )
    if isinstance(stream, io.TextIOBase) or getattr(stream, "closed", False) or not able():
        raise CureError(
            f"The file is not open to {verb} bytes. Pass its path, or open(path, {mode!r})."
        )


def _send(content: bytes, stream: IO[bytes]) -> None:
    sent = stream.write(content)
    # An unbuffered stream may take only a part at a time.
    while isinstance(stream, io.RawIOBase) and sent < len(content):
        sent += stream.write(content[sent:])


def _replace(content: bytes, path: Path) -> None:
    """Rename a finished file over `path`, so that no reader sees half of one."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: there is no folder {path.parent}.")
    # Renaming takes no notice of the old file's permissions.
    if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(
            f"Cannot save to {path}: it is read-only. Make it writable, or choose another name."
        )
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"Cannot save to {path}: its folder is read-only. Choose another.")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            draft.chmod(stat.S_IMODE(path.stat().st_mode))
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write(state: State, target: Target) -> None:
    """Write the whole file or, if something cannot be stored, nothing."""
    if not isinstance(target, str | os.PathLike):
        _check_stream(target, "write", "wb")
        return _send(_pack(state), target)
    content, path = _pack(state), Path(target).expanduser()
    if path.exists() and not path.is_file():
        # A pipe or a device is written to, and stays what it is.
        path.write_bytes(content)
    else:
        _replace(content, Path(os.path.realpath(path)))


def _content(source: Target) -> bytes:
    if isinstance(source, str | os.PathLike):
        return Path(source).expanduser().read_bytes()
    _check_stream(source, "read", "rb")
    content = source.read()
    if not content.startswith(b"PK") and getattr(source, "seekable", lambda: False)():
        # It was left where saving, or an earlier load, ended.
        source.seek(0)
        content = source.read()
    return content


def damaged(source: Target, cause: Exception) -> CureError:
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "The file"
    return CureError(
        f"{name} is damaged, or was not written by results.save() ({type(cause).__name__}: "
        f"{cause}). Use another copy, or fit and save again."
    )


def read(source: Target) -> State:
    content = _content(source)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # Of several files in one stream, zipfile reads the last that is whole.
            if content[content.rfind(_END) + _END_SIZE :].startswith(b"P"):
                raise EOFError("it ends partway through a later fit")
            text = archive.read("state.json")
            head = json.loads(text)
            if head["format_version"] > FORMAT:
                raise CureError(
                    f"This file has format version {head['format_version']}, from a newer "
                    f"curemodels ({head['written_by']}) than this one ({__version__}). Upgrade "
                    "curemodels to open it."
                )

            def decode(item: State) -> Any:
                if item.keys() == {"$value"}:
                    return _values.from_state(item["$value"])
                if item.keys() != {"$array"}:
                    return item
                return np.load(io.BytesIO(archive.read(item["$array"])), allow_pickle=False)

            return json.loads(text, object_hook=decode)
    except CureError:
        raise
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
        *(LookupError, TypeError, ValueError),
    ) as error:
        raise damaged(source, error) from None
