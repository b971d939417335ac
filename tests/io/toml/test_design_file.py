from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.io import design_from_toml, design_to_toml, read_design, write_design

VERSION_1 = Path(__file__).parents[1] / "design_v1.toml"
TEXT = design_to_toml(SMARTDesign.nonresponders_rerandomized(["café", "drug"]))


def test_version_1_stays_readable():
    expected = SMARTDesign(
        [
            Stage(
                "Stage 1 arm",
                {"None": 0.5, "CBT": 0.25, 3: 0.25},
                covariates=["âge", "PHQ-9"],
                start=0.5,
            ),
            Stage(
                "A2",
                {False: {1: 0.6, -1: 0.4}, True: None},
                given="responded",
                covariates=["adherence"],
                enrichment="joined late",
                start={False: 2, True: 8},
            ),
            Stage(
                "A3",
                {(1, 0): ["stay"], (-1, 0): ["1", "2.5"], (None, None): [0.5, 1.5]},
                given=["A2", "relapse"],
                probability="p3",
                start=12,
            ),
        ],
        cluster="site",
    )
    design = read_design(VERSION_1)
    assert design == expected
    assert repr(design.stages) == repr(expected.stages)
    assert repr(design_from_toml(design_to_toml(design)).stages) == repr(expected.stages)


labels = st.lists(
    st.integers(-9, 9)
    | st.floats(-1e20, 1e20)
    | st.booleans()
    | st.text(min_size=1).filter(lambda text: text.strip() and not text.lstrip("-")[:1].isdigit()),
    min_size=2,
    max_size=4,
    unique=True,
)


@given(labels, labels, st.floats(0.01, 0.99), st.sampled_from(["R", ["R"], 7]))
def test_round_trip_keeps_types_and_order(options, responses, share, column):
    histories = dict.fromkeys([*responses, None])
    histories[responses[1]] = {"b": share, "a": 1 - share}
    second = Stage(1, histories, given=column, start={responses[1]: 2.0})
    design = SMARTDesign([Stage('a "b"\\\x7f', options), second])
    copy = design_from_toml(design_to_toml(design))
    assert copy == design
    assert repr(copy.stages) == repr(design.stages)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_files_as_editors_save_them(tmp_path, encoding):
    (tmp_path / "d.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    write_design(read_design(tmp_path / "d.toml"), tmp_path / "d.toml")
    assert (tmp_path / "d.toml").read_text("utf-8") == TEXT
    assert [path.name for path in tmp_path.iterdir()] == ["d.toml"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "", "key 'version' is missing"),
        ("version = 1", "version = 2", "Upgrade smarterlearn"),
        ("version = 1", "version = true", "key 'version' is True"),
        ("given", "givn", "stage 2, key 'givn' is not known.*Did you mean 'given'"),
        ('given = "R"', 'given = ""', "stage 2, key 'given' holds an empty name"),
        ('given = "R"', "", "stage 2, key 'given' is missing"),
        ('given = "R"', 'given = "R"\ncluster = "site"', "'cluster' is misplaced.*top of the file"),
        ('given = "R"', 'given = "R"\noptions = [1]', "key 'options' belongs in each history"),
        ('given = "R"', 'given = "R"\nstart = "soon"', "stage 2: start .* must be a number"),
        ('given = "R"', 'given = "R"\nstart = 2024-01-01', "key 'start' holds"),
        ("when = 1", "when = 0", "stage 2, history 2, key 'when' repeats 0"),
        ("when = 1", "when = [1, 0]", "history 2, key 'when' is .* each column of 'given'"),
        ("when = 1", "when = {R = 1}", "history 2, key 'when' holds"),
        ("when = 1", "when = True", "lower case"),
        (", options = []", "", "history 2, key 'options' is missing"),
        ("options = []", "options = None", r"line 12.*Write \[\] for no options"),
        ("[1, -1]", "[1, 1]", "history 1, key 'options' .* List each label once"),
        ("[1, -1]", "[1, nan]", "key 'options' holds"),
        ("[1, -1]", '"1, -1"', "key 'options' is '1, -1'"),
        ("[1, -1]", "[1, -1], probabilities = [0.5, 0.6]", "key 'probabilities' .* sum to 1.1"),
        ("[1, -1]", "[1, -1], probabilities = [1/3, 2/3]", r"ratio = \[2, 1\]"),
        ("[1, -1]", "[1, -1], ratio = [1]", "key 'ratio' .* each of the 2 options"),
        ("[1, -1]", "[1, -1], ratio = [1, 1], probabilities = [0.5, 0.5]", "Keep one"),
        ('"drug"]', '"drug"]\nprobability = [0.5, 0.5]', "goes under 'probabilities'"),
        ('"drug"', "“drug”", "line 5.*straight quotes"),
        ('"A1"', "1.5", "stage 1: treatment must be a column's name"),
        ("[[stage]]", "[stage]", "double brackets"),
    ],
)
def test_errors_name_the_key(old, new, message):
    assert old in TEXT
    with pytest.raises(InputError, match=message):
        design_from_toml(TEXT.replace(old, new))


def test_nothing_is_evaluated():
    code = "__import__('os').getcwd()"
    design = design_from_toml(TEXT.replace("drug", code))
    assert list(design.stages[0].options) == ["café", code]


def test_file_errors_name_the_file(tmp_path):
    path = tmp_path / "design.toml"
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match=r"design\.toml: Line 5 is not UTF-8"):
        read_design(path)
    with pytest.raises(InputError, match=r"no file .*Did you mean 'design\.toml'"):
        read_design(tmp_path / "desing.toml")
    path.write_text("#" * 1_000_001)
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_design(path)
    with pytest.raises(InputError, match="there is no folder"):
        write_design(design_from_toml(TEXT), tmp_path / "absent" / "design.toml")


def test_an_observational_stage_reads_back():
    second = Stage("A2", {0: [1, -1], 1: None}, given="R", observational=True)
    design = SMARTDesign([Stage("A1", ["a", "b", "c"], observational=True), second])
    text = design_to_toml(design)
    assert design_from_toml(text) == design
    with pytest.raises(InputError, match="allocation, but the stage is observational"):
        design_from_toml(text.replace("[1, -1]", "[1, -1], ratio = [2, 1]"))
    with pytest.raises(InputError, match="true or false"):
        design_from_toml(text.replace("true", '"yes"'))
