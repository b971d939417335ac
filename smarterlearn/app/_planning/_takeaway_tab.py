"""The Take away tab: design files, paragraphs for the protocol, and Python."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from htmltools import Tag, TagChild, TagList, tags

from smarterlearn import __version__
from smarterlearn.app._forms import _display as display
from smarterlearn.app._forms._fields import FormError
from smarterlearn.app._planning._allocation_tab import AllocationCalculation
from smarterlearn.app._planning._interim import MonitoredCalculation
from smarterlearn.app._planning._script import script
from smarterlearn.app._planning._setup import Calculation, TrialSetup, treatment_text
from smarterlearn.io import design_to_toml
from smarterlearn.planning import EnrichmentPlan, SampleSize
from smarterlearn.trial import Branch, SMARTDesign, label_text, structure

_ENRICHMENT_COLUMN = "joined_at_stage_2"
_REALLOCATED = " Randomization uses the probabilities given under Allocation."

#: What a planning tab's `solve` returns.
Solution = Calculation[SampleSize] | Calculation[EnrichmentPlan] | AllocationCalculation


def _randomization(branch: Branch) -> str:
    """A randomization in words."""
    options = " or ".join(map(label_text, branch.labels))
    if len(set(branch.probabilities)) == 1:
        return f"randomized equally to {options}"
    chances = " and ".join(f"{chance:.3g}" for chance in branch.probabilities)
    return f"randomized to {options} with probabilities {chances}"


def _design_paragraph(setup: TrialSetup) -> str:
    """The design in words, which also explains the column names of the other paragraphs."""
    sentences = ["The study is a sequential multiple assignment randomized trial in two stages."]
    for k, stage in enumerate(setup.design.stages, 1):
        clauses = []
        for branch in structure.branches(stage):
            who, action = setup.who(stage, branch), treatment_text(branch, None)
            if branch.randomized:
                action = _randomization(branch)
            elif branch.labels:
                action = f"given {action}"
            verb = "are" if setup.response(stage, branch) else "is"  # Without one, "everyone is".
            clauses.append(f"{who} {verb} {action}")
        sentences.append(f"At stage {k} ({stage.treatment}), {'; '.join(clauses)}.")
    if setup.design.cluster is not None:
        sentences.append("Whole clusters are randomized, and respond as a whole.")
    first, second = setup.design.stages
    if setup.response_names:
        (response,) = set(structure.tailoring(second)) - {first.treatment}
        yes, no = map(label_text, setup.response_names)
        sentences.append(f"{response} is {yes} for responders and {no} for non-responders.")
    sentences.append(
        f"The embedded regimes, named by their choices, are {', '.join(setup.regimes.values())}."
    )
    return " ".join(sentences)


def _with_enrichment(design: SMARTDesign) -> SMARTDesign:
    """The design with a column that marks late joiners, whom the analysis must tell apart."""
    first, second = design.stages
    if second.enrichment is not None:
        return design
    return replace(design, stages=(first, replace(second, enrichment=_ENRICHMENT_COLUMN)))


def show(setup: TrialSetup, tabs: Mapping[str, Callable[[], Solution]]) -> TagList:
    """Everything to keep, from those `tabs` that have a result. The others are named."""
    files: list[Tag] = []

    def offer(key: str, label: str, filename: str, design: SMARTDesign) -> None:
        files.append(display.download(key, label, filename, design_to_toml(design)))

    offer("save_design", "Design as described", "design.toml", setup.design)
    about_files = "The analysis reads the same file, and this page can load it again."
    if setup.design.cluster is not None:
        about_files += f" It expects each person's cluster in a column “{setup.design.cluster}”."
    notices: list[TagChild] = []
    paragraphs = {"Design": _design_paragraph(setup)}
    parts: list[list[str]] = []
    monitored = False
    for title, solve in tabs.items():
        try:
            solution = solve()
        except FormError:
            notices.append(display.notice(f"The {title} tab has no result, so it is left out."))
            continue
        calculation = solution.best if isinstance(solution, AllocationCalculation) else solution
        statements = [calculation.statement, f"print({calculation.variable})"]
        if isinstance(solution, AllocationCalculation):
            best = solution.best.result.design
            offer("save_best", "With the best probabilities", "design-best.toml", best)
            statements += solution.statements
        if isinstance(calculation.result, EnrichmentPlan):
            enriched = _with_enrichment(calculation.result.design)
            offer("save_enriched", "With enrichment", "design-enriched.toml", enriched)
            about_files += (
                " An enriched trial needs its own file, and a true/false column "
                f"“{enriched.stages[1].enrichment}” in its data that marks who joined late."
            )
        if isinstance(solution, MonitoredCalculation):
            monitored = True
            paragraphs[title] = solution.monitored.protocol()
            statements += solution.statements
        else:
            paragraphs[title] = calculation.result.protocol()
        if calculation.reallocated:
            paragraphs[title] += _REALLOCATED
        paragraphs[title] = " ".join([paragraphs[title], *calculation.notes])
        # The other tabs' statements may use the allocation.
        parts.insert(0 if isinstance(solution, AllocationCalculation) else len(parts), statements)
    credit = f"Calculated with smarterlearn {__version__}."
    protocol = "".join(f"{title}\n\n{text}\n\n" for title, text in paragraphs.items())
    protocol += f"{credit}\n"
    program = script(setup, parts, monitored=monitored)
    return TagList(
        *notices,
        display.card("Design file", display.buttons(*files), note=about_files),
        display.card(
            "For the protocol",
            display.buttons(
                display.download("save_protocol", "Save as text", "protocol.txt", protocol)
            ),
            tags.div(
                *(TagList(tags.h3(title), tags.p(text)) for title, text in paragraphs.items()),
                tags.p(credit),
                id="protocol",
            ),
            note="Each tab answers its own question. Keep the paragraphs that fit your trial.",
        ),
        display.card(
            "The same in Python",
            display.buttons(
                display.download("save_python", "Save as a script", "plan.py", program)
            ),
            tags.pre(program, id="python", tabindex="0"),
        ),
    )
