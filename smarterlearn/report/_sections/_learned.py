"""The section on a learned regime."""

from smarterlearn._analysis import FOLDS, SUMMARIES, LearnedResult
from smarterlearn.report._blocks import Block, Text
from smarterlearn.report._sections._regimes import omitted, pair_words
from smarterlearn.report._sections._tables import printed, result_table
from smarterlearn.report._wording import Word
from smarterlearn.trial import structure

_METHODS = {"QLearner": "Q-learning", "ALearner": "A-learning"}


def learner_name(learned: LearnedResult) -> str:
    name = type(learned.learner).__name__
    return _METHODS.get(name, name)


def learned_summary(learned: LearnedResult | None) -> list[Block]:
    if learned is None or learned.values is None:
        return []
    stated = next(iter(printed(learned.robust_values or learned.values).values())).stated()
    mean = "restricted mean" if learned.sample.outcome.censored else "mean"
    if learned.sample.outcome.competes:
        mean = "mean time not lost to the event"
    text = (
        f"An exploratory regime learned from these data has a cross-validated {mean} of {stated}."
    )
    return [Text(text, detail=True)]


def learned_section(learned: LearnedResult | None, word: Word) -> list[Block]:
    if learned is None:
        return []
    if learned.learner is None:
        return omitted(learned.omission, word)
    rule = learned.learner.describe()
    caution = "It is exploratory, and needs a trial of its own."
    return [
        Text(f"{learner_name(learned)} gives this rule. {caution}"),
        Text(rule, "verbatim"),
        *_key(learned, rule),
        *omitted(learned.omission, word),
        *_value_blocks(learned),
    ]


def _key(learned: LearnedResult, rule: str) -> list[Block]:
    """The user's words for the columns and codes that a rule is written in."""
    codebook, entries = learned.sample.naming.codebook, []
    for column in structure.columns(learned.sample.design):
        codes = ", ".join(f"{c} = {name}" for c, name in codebook.levels.get(column, {}).items())
        words = ": ".join(filter(None, [codebook.labels.get(column), codes]))
        if words and str(column) in rule:
            entries.append(f"{column} ({words})")
    return [Text(f"The rule uses the file's columns: {'; '.join(entries)}.")] if entries else []


def _value_blocks(learned: LearnedResult) -> list[Block]:
    values, gains, sample = (
        learned.robust_values or learned.values,
        learned.robust_gains or learned.gains,
        learned.sample,
    )
    if values is None or gains is None:
        return []
    estimand = learned.spec.values.estimand
    aim = SUMMARIES[estimand.summary].quantity(sample, estimand)
    if sample.outcome.competes:
        aim = f"Mean time not lost to the event, up to {sample.naming.time(estimand.horizon or 0)},"
    caption = f"{aim} under the learned regime, by {FOLDS}-fold cross-validation"
    regimes = sample.naming.groups(sample.design, estimand.comparison)
    names = pair_words({name: name for name in values.table.index} | regimes)
    against = "The learned regime against the embedded ones"
    return [
        result_table("learned value", caption, values, "Regime", rows=values.table.index[:1]),
        result_table("learned differences", against, gains, "Difference", tests=True, names=names),
        Text(
            "Cross-validation values the embedded regimes by its own estimator, so these "
            "differences need not follow exactly from the values above."
        ),
    ]
