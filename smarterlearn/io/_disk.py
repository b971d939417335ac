"""Files read within a size limit, and written whole or not at all."""

import codecs
import contextlib
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from smarterlearn._messages import Kind, suggestion

FilePath = str | os.PathLike[str]

#: The start of a file that is searched for UTF-16's zero bytes: a header and a few rows.
_SNIFFED_BYTES = 2000

#: Writing takes a moment, so a folder that stays locked for ten seconds is another program's.
_LOCK_TRIES, _LOCK_PAUSE = 200, 0.05
_LEFTOVER = re.compile(r"\.smarterlearn-[0-9a-f]{12}\.(draft|old)")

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


def check_targets(
    targets: Iterable[FilePath], sources: Iterable[FilePath] = (), new: Iterable[FilePath] = ()
) -> None:
    """Refuse, before any work is done, output that has nowhere to go or would replace an input.

    `new` has the folders that will be made, if need be, along with those above them.
    """
    taken = {path_key(source): "is an input of this command" for source in sources}
    folders = {f for each in new for f in (as_path(each), *as_path(each).parents)}
    for folder in folders:
        if folder.exists() and not folder.is_dir():
            raise Kind.FILE.error(f"Cannot make the folder {folder}: it is a file.")
    coming = set(map(path_key, folders))
    for target in map(as_path, targets):
        cannot, key = f"Cannot write {target}:", path_key(target)
        if target.is_dir() or key in coming:
            raise Kind.FILE.error(f"{cannot} it is a folder.", "Give the name of a file.")
        if not target.parent.is_dir() and path_key(target.parent) not in coming:
            raise Kind.FILE.error(f"{cannot} there is no folder {target.parent}.")
        if key in taken:
            raise Kind.FILE.error(f"{cannot} it {taken[key]}.", "Choose another name.")
        taken[key] = "is named for two outputs"


def path_key(path: FilePath) -> str:
    """One text for all the names of a file. Windows and macOS ignore letter case."""
    name = str(as_path(path).resolve())
    return name.casefold() if sys.platform in ("win32", "darwin") else name


def write_files(contents: Mapping[Any, str | bytes]) -> None:
    """Write bytes, or texts as UTF-8. Each goes to a draft first, so a failure changes none.

    An earlier file keeps its name until one rename replaces it, so even a kill leaves it whole.
    """
    check_targets(contents)
    files = {}
    for name, content in contents.items():
        path, content = as_path(name), content.encode() if isinstance(content, str) else content
        if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
            with _writing(path):
                path.write_bytes(content)
        else:
            files[path.resolve()] = content
    with contextlib.ExitStack() as stack:
        for folder in sorted({path.parent for path in files}):
            stack.enter_context(_turn_in(folder))
        _replace_all(files)


def _replace_all(files: Mapping[Path, bytes]) -> None:
    drafts = {path: path.with_name(f".smarterlearn-{secrets.token_hex(6)}.draft") for path in files}
    #: A second name for each earlier file, to put it back if a later one cannot be replaced.
    earlier = {path: drafts[path].with_suffix(".old") for path in files if path.exists()}
    begun: list[Path] = []
    try:
        for path, content in files.items():
            with _writing(path):
                drafts[path].write_bytes(content)
                if path in earlier:
                    shutil.copymode(path, drafts[path])
                    _link_or_copy(path, earlier[path])
        for path, draft in drafts.items():
            begun.append(path)  # Ctrl-C may come between a rename and the next line.
            with _writing(path):
                draft.replace(path)
    except BaseException:
        for path in begun:
            with contextlib.suppress(OSError):
                if path in earlier:
                    earlier[path].replace(path)
                else:
                    path.unlink()
        raise
    finally:
        _remove([*drafts.values(), *earlier.values()])


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = ""
        if isinstance(error, PermissionError):
            remedy = "Close it if another program has it open."
        raise Kind.FILE.error(f"Cannot write {path}: {error.strerror}.", remedy) from None


def _link_or_copy(path: Path, other: Path) -> None:
    try:
        os.link(path, other)
    except OSError:  # Memory sticks and some shared drives have no links.
        shutil.copy2(path, other)


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


@contextlib.contextmanager
def _turn_in(folder: Path) -> Iterator[None]:
    """Wait while another run writes to a folder, and clear the drafts of one that was killed.

    Where folders cannot be locked, as on Windows, the writing goes ahead.
    """
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                for _ in range(_LOCK_TRIES):
                    with contextlib.suppress(BlockingIOError):
                        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        _remove(p for p in folder.iterdir() if _LEFTOVER.fullmatch(p.name))
                        break
                    time.sleep(_LOCK_PAUSE)
        yield


def write_folder(
    folder: FilePath, contents: Mapping[str, str | bytes], sources: Iterable[FilePath] = ()
) -> list[Path]:
    """Write files by their names within a folder. A failure leaves no new file or folder."""
    files = {as_path(folder) / name: content for name, content in contents.items()}
    folders = {parent for path in files for parent in path.parents}
    check_targets(files, sources, folders)
    made: list[Path] = []
    try:
        for path in sorted(path for path in folders if not path.is_dir()):
            made.append(path)
            try:
                path.mkdir(exist_ok=True)  # Another run may have just made it.
            except OSError as error:
                raise Kind.FILE.error(f"Cannot make the folder {path}: {error.strerror}.") from None
        write_files(files)
    except BaseException:
        for path in reversed(made):
            with contextlib.suppress(OSError):
                path.rmdir()
        raise
    return list(files)
