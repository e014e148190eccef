"""The saved file: a zip of ``state.json`` and NumPy arrays, with nothing pickled."""

import io
import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from curemodels._errors import CureError
from curemodels._typing import Array, State
from curemodels._version import __version__
from curemodels.storage._migrations import FORMAT

Target = str | os.PathLike[str] | IO[bytes]


def _pack(state: State, file: IO[bytes]) -> None:
    arrays: list[Array] = []

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays.append(value)
            return {"$array": f"arrays/{len(arrays)}.npy"}
        return value.item() if isinstance(value, np.generic) else str(value)

    head = {"format": "curemodels", "format_version": FORMAT, "written_by": __version__}
    text = json.dumps(head | state, default=encode, indent=1)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("state.json", text)
        for number, array in enumerate(arrays, 1):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def write(state: State, target: Target) -> None:
    """Write to a path by renaming a finished file over it, so that no reader sees half of one."""
    if not isinstance(target, str | os.PathLike):
        return _pack(state, target)
    path = Path(os.path.realpath(os.path.expanduser(target)))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {target}: there is no folder {path.parent}.")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            _pack(state, file)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            draft.chmod(path.stat().st_mode)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def damaged(source: Target, cause: Exception) -> CureError:
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "The file"
    return CureError(
        f"{name} is damaged, or was not written by results.save() ({type(cause).__name__}: "
        f"{cause}). Use another copy, or fit and save again."
    )


def read(source: Target) -> State:
    if isinstance(source, str | os.PathLike):
        content = Path(source).expanduser().read_bytes()
    else:
        content = source.read()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            text = archive.read("state.json")
            head = json.loads(text)
            if head["format_version"] > FORMAT:
                raise CureError(
                    f"This file has format version {head['format_version']}, from a newer "
                    f"curemodels ({head['written_by']}) than this one ({__version__}). Upgrade "
                    "curemodels to open it."
                )

            def decode(item: State) -> Any:
                if "$array" not in item:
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
