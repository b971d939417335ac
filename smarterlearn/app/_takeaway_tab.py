"""The Take away tab: design files, paragraphs for the protocol, and Python."""

from collections.abc import Callable
from typing import Any

from htmltools import TagChild, TagList, tags

from smarterlearn import __version__
from smarterlearn.app import _display as display
from smarterlearn.app._allocation_tab import Solution
from smarterlearn.app._fields import Refusal
from smarterlearn.app._script import script
from smarterlearn.app._setup import Answer, Setup, given
from smarterlearn.io import design_to_toml
from smarterlearn.trial._stage import label_text


def _design_paragraph(setup: Setup) -> str:
    """The design in words, which also explains the column names of the other paragraphs."""
    sentences = ["The study is a sequential multiple assignment randomized trial in two stages."]
    for k, stage in enumerate(setup.design.stages, 1):
        clauses = []
        for branch in stage._branches:
            who, action = setup.who(stage, branch), given(branch, None)
            if branch.randomized:
                action = f"randomized to {' or '.join(map(label_text, branch.labels))}"
            elif branch.labels:
                action = f"given {action}"
            clauses.append(f"{who} {'is' if who.startswith('everyone') else 'are'} {action}")
        sentences.append(f"At stage {k} ({stage.treatment}), {'; '.join(clauses)}.")
    first, second = setup.design.stages
    if setup.response_names:
        (response,) = set(second._tailoring) - {first.treatment}
        sentences.append(f"{response} is 1 for responders and 0 for non-responders.")
    sentences.append(
        f"The embedded regimes, named by their choices, are {', '.join(setup.regimes)}."
    )
    return " ".join(sentences)


def show(setup: Setup, tabs: dict[str, Callable[[], Any]]) -> TagList:
    """Everything to keep, from those `tabs` that have a result. The others are named."""
    files = [
        display.download(
            "save_design", "Design as described", "design.toml", design_to_toml(setup.design)
        )
    ]
    notices: list[TagChild] = []
    paragraphs, parts = {"Design": _design_paragraph(setup)}, []
    for title, solve in tabs.items():
        try:
            solution: Answer | Solution = solve()
        except Refusal:
            notices.append(
                display.notice(f"The {title} tab has no result, so it is left out here.")
            )
            continue
        answer, extra = solution, []
        if isinstance(solution, Solution):
            answer, extra = solution.best, solution.statements
            text = design_to_toml(answer.result.design)
            files.append(
                display.download(
                    "save_best", "With the best probabilities", "design-best.toml", text
                )
            )
        assert isinstance(answer, Answer)
        paragraphs[title] = answer.result.protocol()
        parts.append([answer.statement, f"print({answer.variable})", *extra])
    credit = f"Calculated with smarterlearn {__version__}."
    protocol = (
        "".join(f"{title}\n\n{text}\n\n" for title, text in paragraphs.items()) + f"{credit}\n"
    )
    program = script(setup, parts)
    return TagList(
        *notices,
        display.card(
            "Design file",
            tags.div(*files, class_="buttons"),
            note="The analysis reads the same file. This page can load it again too.",
        ),
        display.card(
            "For the protocol",
            tags.div(
                display.download("save_protocol", "Save as text", "protocol.txt", protocol),
                class_="buttons",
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
            tags.div(
                display.download("save_python", "Save as a script", "plan.py", program),
                class_="buttons",
            ),
            tags.pre(program, id="python", tabindex="0"),
        ),
    )
