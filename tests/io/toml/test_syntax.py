"""The reader and the writer that designs, drafts and plans share."""

import pytest

from smarterlearn import InputError
from smarterlearn.io import PLAN_FILE, decode_toml, parse_toml, toml_pair


@pytest.mark.parametrize(
    ("key", "value", "line"),
    [
        ("_t", [1, 2.5, True], "_t = [1, 2.5, true]"),
        ("a b", {"1": "é\x7f", "_x": {}}, '"a b" = { "1" = "é\\u007f", _x = {  } }'),
        ("title", 'say "no"\n', 'title = "say \\"no\\"\\n"'),
    ],
)
def test_a_pair_keeps_its_spelling_and_reads_back(key, value, line):
    assert toml_pair(key, value) == line
    assert parse_toml(line, PLAN_FILE) == {key: value}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_marks_and_line_ends_are_taken_off(encoding):
    assert decode_toml("a = 'é'\r\nb = 2\r".encode(encoding), PLAN_FILE) == "a = 'é'\nb = 2\n"


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        (b"version = 1\ntitle = '\xe9'\n", "Save the plan with the encoding UTF-8."),
        (b"id,A1\n1,2\n", "A plan starts with version = 1."),
        (b"version = 1\nrole = primary\n", 'as in "primary"'),
        (b"version = 1\n[outcome]\n[outcome]\n", "[[outcome]] and [[analysis]]"),
        (b"version = 1\nblind = True\n", "lower case"),
        (b"version = 1\ntitle = None\n", "Leave out a key"),
        (b"version = 1\nalpha = 1/20\n", "as decimals"),
    ],
)
def test_hints_speak_of_the_kind_of_file(content, remedy):
    with pytest.raises(InputError) as caught:
        parse_toml(decode_toml(content, PLAN_FILE), PLAN_FILE)
    assert remedy in caught.value.remedy
