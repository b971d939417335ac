"""`smarterlearn check`."""

from tests.cli.helpers import ANALYZE


def test_check_lists_everything_by_the_rows_of_the_file(run, trial):
    assert "120 participants, no problems" in run("check t.csv --design t.toml").out
    data = trial.data.astype(object)
    data.loc[0, "A1"], data.loc[1, "R"], data.loc[2, "Y36"] = 2, "maybe", "UNK"
    data.loc[3, "Y0"] = -999
    data.drop(columns="age").to_csv("t.csv", index=False)
    check = "check t.csv --design t.toml --outcome Y36"
    lines = run(check, 1).out.splitlines()
    expected = ["2 in row 2", "'maybe' in row 3", "no column 'age'", "'UNK' in row 4", "-999"]
    expected.append("4 problems, 1 warning")
    assert all(part in line for part, line in zip(expected, lines, strict=True))
    assert "3 problems, no warnings" in run(f"{check} --missing -999 UNK", 1).out
    assert len(run(f"{ANALYZE} Y36", 1).err.splitlines()) == 4
