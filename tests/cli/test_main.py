"""Help, the version, the `app` command, and mistakes in any command."""

import subprocess
import sys

import pytest

import smarterlearn
from tests.cli.helpers import ANALYZE, files


def test_help_loads_nothing_heavy():
    code = (
        "import runpy, sys\nsys.argv[1:] = ['analyze', '--help']\n"
        "try: runpy.run_module('smarterlearn', run_name='__main__')\n"
        "finally: print({'numpy', 'pandas', 'markdown_it', 'pygments'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--outcome" in done.stdout
    assert done.stdout.endswith("set()\n")


def test_version(run):
    assert run("--version").out.strip() == smarterlearn.__version__


def test_help_shows_the_data_first(run):
    assert "analyze DATA --design FILE" in run("help analyze").out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("analyse", 2, 'Did you mean "analyze"'),
        ("analyze t.csv --design t.toml", 2, "--outcome"),
        (f"{ANALYZE} Y36 --alpha much", 2, "--alpha"),
        (f"{ANALYZE} Y36 --alpha 5", 1, "did you mean 0.05?"),
        (f"{ANALYZE} Y37 --report r.html", 1, "The data have no column 'Y37'"),
        (f"{ANALYZE} Y24 Y36 --report r.html", 1, "--times must give one number for each"),
        (f"{ANALYZE} Y36 Y36", 1, "twice"),
        ("analyze --design t.toml --outcome Y36 t.csv", 2, "Name the data file first"),
        (f"{ANALYZE} Y24,Y36", 1, "not commas"),
        (f"{ANALYZE} Y24 Y36 --times 24,36", 2, "put spaces between"),
        (f"{ANALYZE} Y0 Y12 Y36 --times 0 1 2", 1, "--times ends at 2, but stage 'A2' starts"),
        (f"{ANALYZE} Y36 --alpha 0.95", 1, "one minus the confidence level"),
        (f"{ANALYZE} Y36 --family poisson", 1, "--family is for the trajectories"),
        (f"{ANALYZE} Y36 --correlation ar1", 1, "--correlation is for the trajectories"),
        (f"{ANALYZE} Y36 --regime 2", 1, "not one of the design's regimes"),
        (f"{ANALYZE} Y36 --doubly-robust --estimate-weights", 1, "not go with --estimate-weights"),
        (f"{ANALYZE} enriched", 1, "describes the design"),
        (f"{ANALYZE} Y36 --report r.pdf", 1, "name it r.html"),
        (f"{ANALYZE} Y36 --csv r.xlsx", 1, "name it r.csv"),
        (f"{ANALYZE} Y36 --title Ours", 1, "only with --report"),
        (f"{ANALYZE} Y36 --format docx", 1, "only with --output"),
        (f"{ANALYZE} Y36 --output out --format dox", 1, "Did you mean 'docx'"),
        (f"{ANALYZE} Y36 --output paper.docx", 1, "names a folder"),
        (f"{ANALYZE} Y36 --trajectory spline", 1, "--trajectory is for the trajectories"),
        (f"{ANALYZE} Y36 --adjust-baseline --method ipw", 1, "--adjust-baseline needs --method"),
        (f"{ANALYZE} Y36 --horizon 3", 1, "Name its --event too"),
        (f"{ANALYZE} Y36 --event R --decision-time A3=Y12", 1, "TREATMENT=COLUMN"),
        ("check t.csv", 1, "--design, or for --plan"),
        ("check t.csv --plan t.toml --outcome Y36", 1, "takes no other option"),
        ("report t.csv --plan t.toml", 1, "looks like a design file"),
        ("report t.csv", 2, "--plan"),
        ("simulate --response-value 0", 1, "only with your own design"),
        ("simulate --m 0.5", 2, "whole number"),
        (f"{ANALYZE} Y12", 1, "known before stage 'A2'"),
        (f"{ANALYZE} Y36 --impute", 1, "--impute is for the trajectories"),
        (f"{ANALYZE} Y36 --csv t.csv", 1, "is an input"),
        (f"{ANALYZE} Y36 --csv r --json r", 1, "two outputs"),
        (f"{ANALYZE} Y36 --csv r.csv --json absent/r.json", 1, "no folder absent"),
        (f"{ANALYZE} Y36 --sheet data", 1, "leave out --sheet."),
        (f"{ANALYZE} Y36 --decimal x", 1, "--decimal 'x' is not known"),
        ("analyze tt.csv --design t.toml --outcome Y36", 1, "Did you mean 't.csv'"),
        ("analyze t.toml --design t.csv --outcome Y36", 1, "Is this another kind of file?"),
        ("simulate --output t", 1, "t.csv exists"),
        ("simulate autsm", 1, "Did you mean 'autism'"),
        ("simulate --n 100000000", 1, "limited to"),
        ("plan size --json r.json", 1, "--effect, --n and --power: give all but one"),
        ("plan size --effect 0.5 --response-rate 0.1 0.2 0.3", 1, "one for each of 1, -1"),
        ("plan size --effect 0.5 --aim global-test --one-sided", 1, "goes only with"),
        ("plan allocation --response-rate 0.4 --budget 9 --cost 2=1", 1, "NAME=NUMBER"),
    ],
)
def test_a_mistake_gives_one_line_and_no_file(run, trial, line, status, message):
    done = run(line, status)
    assert message in done.err
    assert (done.out, done.err.count("\n"), "Pipeline" in done.err) == ("", 1, False)
    assert files() == ["t.csv", "t.toml"]


def test_app_passes_its_address_on_and_names_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "shiny", None)
    assert "smarterlearn[app]" in run("app --port 0", 1).err
    calls = []
    monkeypatch.setattr("smarterlearn.app.serve", lambda **address: calls.append(address))
    run("app --port 8123")
    assert calls == [{"host": "127.0.0.1", "port": 8123}]
