"""The commands that need no data of the user's."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from smarterlearn._messages import check_count, check_fraction, suggestion
from smarterlearn.cli._options import SEVERAL, Count, Flag
from smarterlearn.cli._plan import response_rates
from smarterlearn.cli._terminal import CommandWording, check_suffix, option_error, print_messages

if TYPE_CHECKING:
    import pandas as pd

    from smarterlearn import SMARTDesign

#: The simulators that take a dropout rate. The others take a completion rate.
_STUDIES_WITH_DROPOUT = ("autism", "adhd", "extend")
_STUDIES = (*_STUDIES_WITH_DROPOUT, "smarter", "learning")
#: A convention: larger than any trial, and small enough that a stray zero does not fill the memory.
_MAX_PEOPLE = 500_000


def simulate(
    study: str = "adhd",
    /,
    *,
    n: Count = 200,
    m: Count = 0,
    dropout: float = 0,
    response_rate: Annotated[list[float] | None, SEVERAL] = None,
    response_value: str | None = None,
    seed: Count = 0,
    output: Path = Path("simulated"),
    force: Flag = False,
) -> None:
    """Write a simulated trial and its design file.

    Parameters
    ----------
    study
        One of autism, adhd, extend, smarter and learning; or your own design file, to simulate a
        trial in which no treatment has an effect.
    n
        The number who enter at the first stage.
    m
        The number who join at the second stage, as enrichment.
    dropout
        The share who leave before the end.
    response_rate
        With your own design, the chance of response: one number, or one per first treatment.
    response_value
        The value of the tailoring column that those chances are for. By default 1.
    seed
        The same seed gives the same trial.
    output
        The files' name, to which .csv and .toml are added.
    force
        Replace files of those names.
    """
    from smarterlearn.io import check_targets, csv_text, design_to_toml, write_files

    check_fraction("dropout", dropout, zero=True, one=True)
    check_count("random_state", seed, 0)
    if n + m > _MAX_PEOPLE:
        raise option_error(f"--n and --m are limited to {_MAX_PEOPLE:,} people together.")
    stem = str(output).removesuffix(".csv").removesuffix(".toml")
    data_file, design_file = Path(f"{stem}.csv"), Path(f"{stem}.toml")
    check_targets([data_file, design_file], [] if study in _STUDIES else [study])
    design, table, outcomes, times = _simulate_study(
        study, n, m, dropout, response_rate, response_value, seed
    )
    for path in (data_file, design_file):
        if path.exists() and not force:
            raise option_error(
                f"{path} exists. Choose another --output, or replace it with --force."
            )
    write_files({data_file: csv_text(table), design_file: design_to_toml(design)})
    command = ["smarterlearn", "analyze", str(data_file), "--design", str(design_file)]
    command += ["--outcome", *outcomes]
    if times:
        command += ["--times", *(f"{time:g}" for time in times)]
    print(f"Wrote {data_file} ({len(table):,} simulated participants) and {design_file}. Next:")
    print(shlex.join([*command, "--report", f"{stem}.html"]))


def _simulate_study(
    study: str,
    n: int,
    m: int,
    dropout: float,
    rates: list[float] | None,
    value: str | None,
    seed: int,
) -> tuple["SMARTDesign", "pd.DataFrame", list[str], list[float]]:
    """Simulate a trial, and return its design, its table, the outcome columns and their times."""
    if study in _STUDIES:
        from smarterlearn import datasets

        if rates or value is not None:
            option = "--response-rate" if rates else "--response-value"
            raise option_error(f"{option} goes only with your own design file.")
        if study in _STUDIES_WITH_DROPOUT:
            leaving = {"dropout": dropout}
        else:
            leaving = {"completion": 1 - dropout}
        trial = getattr(datasets, f"make_{study}")(n, m, random_state=seed, **leaving)
        return trial.design, trial.data, trial.outcomes, trial.times or []
    if not Path(study).exists():
        raise option_error(
            f"{study!r} is neither a design file nor one of {', '.join(_STUDIES)}."
            f"{suggestion(study, _STUDIES)}"
        )
    from smarterlearn.io import read_design
    from smarterlearn.planning import simulate_trial

    design = read_design(study)
    table, y = simulate_trial(
        design,
        response_rates(design, rates),
        n,
        m=m,
        completion=1 - dropout,
        response_value=value,
        random_state=seed,
    )
    name = "Y"
    while name in table:
        name += "_"
    return design, table.assign(**{name: y}), [name], []


def demo(*, report: Path = Path("smarterlearn-demo.html"), seed: Count = 0) -> None:
    """Analyse a simulated trial with dropouts and enrichment, and write its report.

    Parameters
    ----------
    report
        The HTML file to write.
    seed
        The same seed gives the same trial.
    """
    from smarterlearn._analysis import call
    from smarterlearn.datasets import make_autism
    from smarterlearn.io import check_targets
    from smarterlearn.report import (
        Table,
        Text,
        analyze,
        as_text,
        record_source,
        set_wording,
        study_of,
        text_of,
    )

    check_suffix("--report", report, "a web page", ".html")
    check_targets([report])
    settings: dict[str, Any] = {"n": 400, "m": 200, "dropout": 0.25}
    settings["random_state"] = check_count("random_state", seed, 0)
    trial = make_autism(**settings)
    story = (
        "A simulated trial, shaped like a study of children with autism. Each child gets a first "
        "treatment (A1) at random. Those who do not respond to A1 = 1 by week 12 (R = 0) are "
        "randomized again (A2). A quarter drop out, so an enrichment sample joins at week 12."
    )
    print(as_text({"smarterlearn demo": [Text(story)]}), end="\n\n", flush=True)
    found = analyze(
        trial.design,
        trial.data,
        trial.outcomes,
        times=trial.times,
        method="aipw",
        correlation="ar1",
        impute=True,
        time_unit="weeks",
        random_state=seed,
    )
    loading = f"{call('data = sl.datasets.make_autism', **settings)}.data"
    record_source(found, "Simulated data", loading)
    set_wording(found, CommandWording())
    study = study_of(found)
    found.write_html(report, "A simulated trial with enrichment")
    table = found.to_frame().set_index(["result", "name"]).sort_index()
    truth = {("value", name): value for name, value in trial.values.items()}
    if study.learned is not None and study.learned.values is not None:
        truth["cross-validated value", "learned"] = trial.value(study.learned.learner.regime_)
    rows = [
        [key[1], *map("{:.1f}".format, [*table.loc[key, ["estimate", "std_error"]], value])]
        for key, value in truth.items()
    ]
    note = "One trial is off by chance; --seed draws another."
    header = ["Regime", "Estimate", "SE", "Truth"]
    known = Table("The simulation knows each regime's value", header, rows, note)
    print(text_of(found), as_text({"Against the truth": [known]}), sep="\n\n", end="\n\n")
    print_messages("Warning", study.messages)
    print(f"Wrote {report}\nIt adds figures, diagnostics and the Python for all this.")
