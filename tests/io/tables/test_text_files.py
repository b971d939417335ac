import gzip
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning
from smarterlearn.io import read_data
from tests.io.helpers import CSV, assert_is_table, read

HEADER, BODY = CSV.split("\n", 1)
EUROPEAN = CSV.replace(",", ";").replace(".", ",")
SAME = {
    "plain": CSV,
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1250", "1.250"),
    "thousands spaces": EUROPEAN.replace("1250", "1\xa0250"),
    "thousands commas": CSV.replace("1250.25", '"1,250.25"'),
    "sep line": "sep=;\r\n" + EUROPEAN,
    "titles": "Trial export, 3 May\nBy: data management,,,,,,\n\n" + CSV,
    "group names": "Baseline,,,Treatment,,,Outcome\n" + CSV,
    "empty rows": CSV.replace("\n3", "\n\n  \n,,,,,,\n3") + ",,,,,,\n\n\x1a",
    "two exports joined": CSV.replace("\n3", f"\n{HEADER}\n3"),
    "trailing delimiter": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "spaces": CSV.replace(",", " , "),
    "quotes": "\n".join(",".join(f'"{c}"' for c in r.split(",")) for r in CSV.splitlines()),
    "header case": HEADER.upper() + "\n" + BODY,
    "names from R": HEADER.replace(" ", ".").replace("-", ".") + "\n" + BODY,
    "label case": CSV.replace("Thérapie,0,1", "THÉRAPIE,0,1").replace("None,0", "none,0"),
    "decomposed accents": unicodedata.normalize("NFD", CSV),
    "minus sign": CSV.replace(",-", ",−"),
    "labels as floats": CSV.replace(",0,1,", ",0.0,+1.0,"),
    "response in words": re.sub(r"(pie|None),0", r"\1,No", CSV.replace("None,1", "None,TRUE")),
    "R's missing": CSV.replace(",,", ",NA,").replace(",\n", ",NA\n"),
    "Stata's missing": CSV.replace(",,", ",.,").replace(",\n", ",.a\n"),
    "line break in a value": HEADER + ",note\n" + BODY.replace("\n", ',"a,\nb"\n'),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_same_table(save, text):
    assert_is_table(read(save(text)))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"]
)
def test_encodings(save, encoding):
    assert_is_table(read(save(CSV, encoding)))


def test_the_design_tells_the_code_page(save):
    path = save("группа;y\nда;1\nнет;2\n", "cp1251")
    design = SMARTDesign([Stage("группа", ["да", "нет"])])
    assert list(read_data(path, design)["группа"]) == ["да", "нет"]
    with pytest.warns(TrialWarning, match="not UTF-8.*encoding="):
        read_data(path)
    assert list(read_data(path, encoding="cp1251").columns) == ["группа", "y"]


def test_rows_are_numbered_as_in_the_file(save):
    assert list(read(save(SAME["titles"].replace("\n3", "\n\n3"))).index) == [5, 6, 8, 9, 10]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "Total,195,,,2,-1,1266.625\n", r"Row 7 \('Total'\)"),
        (CSV + "\nSource: the trial database\n", "Row 8"),
        (f"{HEADER}\n,years,,,,,points\n{BODY}", r"Row 2 \('years'\)"),
        (CSV.replace("-1,\n", "-1\n"), "these rows have fewer: 5"),
        (CSV.replace("28,Female", "28,FEMALE"), "'FEMALE' read as 'Female'"),
        (HEADER + "\n" + re.sub(r"(\d)\n", r"\1 pts\n", BODY), "its unit 'pts'"),
        (CSV.replace("\n5,", "\n4,"), "'id' repeats 1 of its values, first in row 6"),
    ],
)
def test_repairs_are_announced(save, text, message):
    with pytest.warns(TrialWarning, match=message):
        assert_is_table(read(save(text)))


def test_a_file_without_a_header_loses_no_row_silently(save):
    with pytest.warns(TrialWarning, match="Row 1 was taken for the column names"):
        read_data(save(BODY))


@pytest.mark.parametrize("form", ["${:,}.5", "{}.5 kg", "{}.5%", "{}.5 mmol/L"])
def test_a_covariate_with_a_unit_is_a_number(save, form):
    design = SMARTDesign([Stage("arm", ["a", "b"], covariates=["x"])])
    text = "arm,x\na,UNK\n" + "".join(f'a,"{form.format(x)}"\n' for x in range(995, 1010))
    with pytest.warns(TrialWarning, match="'x' was read as numbers, without its unit"):
        frame = read_data(save(text), design, missing="UNK")
    np.testing.assert_array_equal(frame["x"], [np.nan, *np.arange(995.5, 1010)])


def test_mixed_units_are_not_read_as_one_scale(save):
    design = SMARTDesign([Stage("arm", ["a", "b"], covariates=["x"])])
    text = "arm,x\na,150 lb\n" + "".join(f"a,{x} kg\n" for x in range(60, 75))
    with pytest.warns(TrialWarning, match="16 different texts, and each counts as a category"):
        assert read_data(save(text), design)["x"].iloc[0] == "150 lb"


def test_a_participant_with_only_a_name_is_kept(save):
    assert read(save(CSV + "P6,,,,,,\n"))["id"].iloc[-1] == "P6"


@pytest.mark.parametrize(
    ("text", "settled", "expected"),
    [
        ("a;y\nx;1.234\nz;987\n", ",", [1234, 987]),
        ("a;y\nx;1.234\nz;987\n", ".", [1.234, 987]),
        ('a,y\nx,"1,234"\nz,987\n', ".", [1234, 987]),
        ("a\ty\n1,5\t1.234\n2\t987\n", ",", [1234, 987]),
        ("a;y\nx;1,234\nz;0.5\nw;0,5\n", ",", None),
    ],
)
def test_an_ambiguous_number_needs_the_decimal_mark(save, text, settled, expected):
    with pytest.raises(InputError, match=r"'y' holds '1.234' in row 2, which could be .*decimal="):
        read_data(save(text), outcomes="y")
    values = list(read_data(save(text), outcomes="y", decimal=settled)["y"])
    assert values == (expected or [1.234, "0.5", 0.5])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;y\n0,5;1.234\n1;987\n", 1234),
        ("a;y\n0,5;1,234\n1;987\n", 1.234),
        ("a;y\n0.5;1,234\n1;987\n", 1234),
        ('a,y\n"1,2",1.234\n1,987\n', 1.234),
        ("a\ty\n1\t1.234\n1\t987\n", 1.234),
    ],
)
def test_other_cells_settle_the_decimal_mark(save, text, expected):
    assert list(read_data(save(text), outcomes="y")["y"]) == [expected, 987]


def test_numbers_are_read_to_the_last_digit(save):
    values = np.random.default_rng(0).normal(size=200) * 10.0 ** np.arange(-100, 100)
    text = "a,y\n" + "".join(f"1,{value!r}\n" for value in values.tolist())
    np.testing.assert_array_equal(read_data(save(text))["y"], values)


def test_declared_missing_codes_spare_labels(save):
    design = SMARTDesign([Stage("arm", ["NA", -99], covariates=["drug"])])
    path = save("arm,drug,y\nNA,None,-99.0\n-99,NA,unk\n,SSRI,4\n")
    frame = read_data(path, design, outcomes="y", missing=[-99, "UNK"])
    assert frame.astype(object).fillna("?").to_numpy().tolist() == [
        ["NA", "None", "?"],
        [-99, "?", "?"],
        ["?", "SSRI", 4],
    ]


def test_what_fits_no_type_is_kept_for_the_checks(save):
    frame = read(save(CSV.replace("12.5", "UNK").replace("45", "?").replace("None,0", "Nine,0")))
    assert frame.loc[2, "PHQ-9"] == "UNK"
    assert list(frame["âge"]) == [31, "?", 28, 52, 39]
    assert frame.loc[4, "Stage 1 arm"] == "Nine"


def test_labels_and_names_that_differ_only_in_case_stay_apart(save):
    design = SMARTDesign([Stage("a", ["b", "B"], covariates=["A"])], cluster="site")
    frame = read_data(save("A,a,site\n1,B,07\n2,b,7\n"), design)
    assert frame.to_dict("list") == {"A": [1, 2], "a": ["B", "b"], "site": ["07", "7"]}


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("", {}, "The file is empty"),
        (HEADER, {}, "no rows of data below the header in row 1"),
        (CSV.replace("12.5", "12,5"), {}, "Row 2 has 8 fields, but the header has 7"),
        (CSV.replace("28,F", '28,"F'), {}, "Line 4 opens a quotation mark"),
        (CSV.replace("id,", "R,"), {}, "'R', 'R' could each be 'R'"),
        (BODY.replace("\n3", f"\n{HEADER}\n3"), {}, "Row 1 looks like a part.*header_row=3"),
        (CSV, {"delimiter": ";"}, "None of the design's columns.*delimiter="),
        ("<html><table>", {}, "web page"),
        (CSV, {"encoding": "ascii"}, "Line 1 is not ascii"),
        (CSV, {"encoding": "klingon"}, "encoding='klingon' is not known"),
        (CSV, {"delimiter": ";;"}, "must be one character"),
        (CSV, {"decimal": "comma"}, "decimal='comma' is not known"),
        (CSV, {"header_row": 9}, "beyond the last row"),
        (CSV, {"sheet": "data"}, "not a workbook"),
        (CSV, {"participant": "idd"}, "Did you mean 'id'"),
        (CSV, {"participant": "R"}, "repeats an earlier value in rows 4, 5, 6"),
    ],
)
def test_errors_name_the_cause(save, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(save(text), **settings)


def test_damaged_files(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_bytes(gzip.compress(CSV.encode(), mtime=0))
    with pytest.raises(InputError, match="Unpack it"):
        read(path)
    path.write_bytes(CSV.encode().replace(b"Male", b"M\xe2le", 1))
    with pytest.raises(InputError, match="line 3 holds a character in another encoding"):
        read(path)
    with pytest.raises(InputError, match="Cannot read"):
        read(tmp_path)


def test_limits(save, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        read(save(HEADER + ("\n" + "1," * 19_999 + "1") * 1_001), delimiter=",")


def test_public_files_read_as_pandas_reads_them(shared):
    for path in sorted((shared / "data").glob("*.csv")):
        expected = pd.read_csv(path)
        pd.testing.assert_frame_equal(read_data(path).reset_index(drop=True), expected)


def test_a_level_named_like_a_total_is_kept(save):
    assert len(read_data(save("income,y\nAverage,1\nLow,2\nAverage,3\n"))) == 3
