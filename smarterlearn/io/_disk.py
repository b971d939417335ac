"""Files read within a size limit, and written whole or not at all."""

import codecs
import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from smarterlearn._messages import Kind, suggestion

FilePath = str | os.PathLike[str]

#: The start of a file that is searched for UTF-16's zero bytes: a header and a few rows.
_SNIFFED_BYTES = 2000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def as_path(path: FilePath) -> Path:
    """Require the name of a file."""
    if not isinstance(path, str | os.PathLike):
        raise Kind.ARGUMENT.error(
            f"path must be the name of a file, but is a {type(path).__name__}."
        )
    return Path(os.path.expanduser(path))


def read_bytes(path: FilePath, limit: int, advice: str) -> bytes:
    """The contents of a file of at most `limit` bytes. `advice` is for one that is larger."""
    path = as_path(path)
    too_large = Kind.FILE.error(
        f"{path} is larger than the limit of {limit / 1000000.0:g} MB.", advice
    )
    try:
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            content = file.read(limit + 1)  # A pipe has no size until it is read.
    except FileNotFoundError:
        neighbours = (other.name for other in path.parent.glob("*"))
        raise Kind.FILE.error(
            f"There is no file {path}.", suggestion(path.name, neighbours)
        ) from None
    except OSError as error:
        raise Kind.FILE.error(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > limit:
        raise too_large
    return content


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that UTF-16's zero bytes give away."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:_SNIFFED_BYTES]
    even, odd = start[::2].count(0), start[1::2].count(0)
    # In UTF-16, every Latin letter has a zero byte, and always on the same side.
    if max(even, odd) > len(start) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def check_targets(targets: Iterable[FilePath], sources: Iterable[FilePath] = ()) -> None:
    """Refuse, before any work is done, output that has nowhere to go or would replace an input."""
    taken = {as_path(source).resolve(): "is an input of this command" for source in sources}
    for target in map(as_path, targets):
        cannot = f"Cannot write {target}:"
        if target.is_dir():
            raise Kind.FILE.error(f"{cannot} it is a folder.", "Give the name of a file.")
        if not target.parent.is_dir():
            raise Kind.FILE.error(f"{cannot} there is no folder {target.parent}.")
        reason = taken.get(target.resolve())
        if reason:
            raise Kind.FILE.error(f"{cannot} it {reason}.", "Choose another name.")
        taken[target.resolve()] = "is named for two outputs"


def write_files(contents: Mapping[Any, str | bytes]) -> None:
    """Write bytes, or texts as UTF-8. Each goes to a draft first, so a failure changes none."""
    check_targets(contents)
    drafts: dict[Path, Path] = {}
    #: Where each earlier file waits, to be put back if a later one cannot be replaced.
    replaced: dict[Path, Path | None] = {}
    try:
        for name, content in contents.items():
            path = as_path(name)
            content = content.encode() if isinstance(content, str) else content
            if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
                path.write_bytes(content)
                continue
            final = path.resolve()
            drafts[final] = final.with_name(f".{secrets.token_hex(6)}.draft")
            drafts[final].write_bytes(content)
            if final.exists():
                shutil.copymode(final, drafts[final])
        for path, draft in drafts.items():
            if len(drafts) > 1 and path.exists():
                replaced[path] = path.replace(draft.with_suffix(".old"))
            draft.replace(path)
            replaced.setdefault(path, None)
    except BaseException as error:
        for done, old in replaced.items():
            with contextlib.suppress(OSError):
                if old is None:
                    done.unlink()
                else:
                    old.replace(done)
        if not isinstance(error, OSError):
            raise
        remedy = ""
        if isinstance(error, PermissionError):
            remedy = "Close it if another program has it open."
        raise Kind.FILE.error(f"Cannot write {path}: {error.strerror}.", remedy) from None
    else:
        for old in filter(None, replaced.values()):
            old.unlink()
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()


def write_folder(
    folder: FilePath, contents: Mapping[str, str | bytes], sources: Iterable[FilePath] = ()
) -> list[Path]:
    """Write files by their names within a folder. A failure leaves no new file or folder."""
    files = {as_path(folder) / name: content for name, content in contents.items()}
    folders = {parent for path in files for parent in path.parents}
    made: list[Path] = []
    try:
        for path in sorted(path for path in folders if not path.is_dir()):
            try:
                path.mkdir()
            except OSError as error:
                reason = "it is a file" if path.exists() else error.strerror
                raise Kind.FILE.error(f"Cannot make the folder {path}: {reason}.") from None
            made.append(path)
        check_targets(files, sources)
        write_files(files)
    except BaseException:
        for path in reversed(made):
            with contextlib.suppress(OSError):
                path.rmdir()
        raise
    return list(files)
