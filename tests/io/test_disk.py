"""Files stay whole, and together, when writing is interrupted or two runs meet."""

import os
import sys
import threading

import pytest

from smarterlearn.io import write_folder

OLD = {"a.txt": "old", "tables/b.txt": "old"}
NEW = {"a.txt": "new", "c.txt": "new", "tables/b.txt": "new"}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a lock on a folder")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def after_each_rename(monkeypatch, action):
    real, count = os.replace, iter(range(1, 100))

    def replace(*arguments):
        real(*arguments)
        action(next(count))

    monkeypatch.setattr(os, "replace", replace)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("at", [1, 2, 3])
def test_ctrl_c_after_any_rename_puts_everything_back(tmp_path, monkeypatch, at, links):
    def interrupt(count):
        assert {contents(tmp_path)[name] for name in OLD} <= {"old", "new"}  # As a kill finds it.
        if count == at:
            raise KeyboardInterrupt

    def refuse(*arguments):
        raise PermissionError

    write_folder(tmp_path, OLD)
    after_each_rename(monkeypatch, interrupt)
    if not links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(KeyboardInterrupt):
        write_folder(tmp_path, NEW)
    assert contents(tmp_path) == OLD


@posix
def test_a_second_run_waits_for_the_first(tmp_path, monkeypatch):
    second = threading.Thread(target=write_folder, args=(tmp_path, NEW))

    def start_second(count):
        if count == 1:
            second.start()
            second.join(0.2)

    after_each_rename(monkeypatch, start_second)
    write_folder(tmp_path, OLD)
    second.join()
    assert contents(tmp_path) == NEW


@posix
def test_the_drafts_of_a_killed_run_are_cleared(tmp_path):
    for name in (".smarterlearn-0123456789ab.draft", ".smarterlearn-0123456789ab.old", "my.draft"):
        (tmp_path / name).write_text("left")
    write_folder(tmp_path, NEW)
    assert contents(tmp_path) == NEW | {"my.draft": "left"}
