"""From a trial and the settings of a fit to weighted groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from smarterlearn._compat import restore_state
from smarterlearn._messages import Kind, TrialWarning, counted
from smarterlearn._types import Column, Floats, Ints, Mask
from smarterlearn.inference import (
    Comparison,
    OptionsLike,
    adjustment_note,
    no_main_effect,
    population_note,
)
from smarterlearn.survival._censoring import censoring_weights
from smarterlearn.survival._codes import ONE_AND_ZERO, EventCodes, Role
from smarterlearn.survival._groups import WeightedGroups
from smarterlearn.survival._timeline import Timeline
from smarterlearn.survival._times import FollowUp, decision_time
from smarterlearn.survival._variance import InfluenceVariance
from smarterlearn.survival._weights import StageProbabilities, stage_probabilities
from smarterlearn.trial import Regime, Trial, follow, label_text, structure


@dataclass(frozen=True)
class SurvivalAnalysis:
    """A trial with the settings that every result of one fit shares."""

    trial: Trial
    follow_up: FollowUp
    #: The columns of decision times, by stage.
    columns: Mapping[int, Column]
    covariates: tuple[Column, ...]
    corrected: bool
    notes: tuple[str, ...] = ()
    codes: EventCodes = ONE_AND_ZERO
    censoring_covariates: tuple[Column, ...] = ()

    __setstate__ = restore_state

    def regimes(
        self, regimes: Mapping[str, Regime], strata: Ints | None = None, *, lenient: bool = False
    ) -> WeightedGroups:
        """A group for each regime; with `strata`, see `_groups`."""
        trial, due = self.trial, ~np.isnan(self.follow_up.due)
        found = stage_probabilities(
            trial, self.follow_up, self.covariates, strata=strata, lenient=lenient
        )
        stayed = np.column_stack([arrays.passed for arrays in trial.stages])
        inverse = np.where(due, stayed / (found.treatment * found.staying), 1).cumprod(axis=1)
        agreements, gaps = [], []
        for name, regime in regimes.items():
            agrees = np.column_stack(follow(trial, regime).agrees)
            agreements.append(agrees | ~due)
            gaps += _empty_paths(trial, name, agrees, due & stayed)
        groups = self._groups(list(regimes), "regime", agreements, inverse, found, strata)
        span = None
        if regimes and strata is None:
            span = structure.span(trial.design, list(regimes.values()))
        return replace(groups, span=span, notes=(*groups.notes, *gaps))

    def eligible(self, k: int, options: OptionsLike | None) -> Mask:
        """Who was treated at stage `k`, with a history that offered every one of `options`."""
        trial = self.trial
        if options is None:
            return trial.stages[k].treatment >= 0
        treatment = trial.design.stages[k].treatment
        comparison = Comparison.of_options(trial.design, treatment, trial, options=options)
        return comparison.membership(trial).eligible

    def options(
        self, k: int, options: OptionsLike | None = None, strata: Ints | None = None
    ) -> WeightedGroups:
        """A group for each option of stage `k`, or each listed one, followed from that decision."""
        stage, treated = self.trial.design.stages[k], self.eligible(k, options)
        origin = decision_time(self.trial, k, self.columns) if k else np.zeros(self.trial.n)
        rows = treated & (origin <= self.follow_up.time)
        if not rows.any():
            raise no_main_effect(stage)
        part = self
        if k or not rows.all():
            since = self.follow_up.since(k, rows, origin)
            part = replace(self, trial=self.trial.take(rows), follow_up=since)
        return part._options(k, options, None if strata is None else strata[rows])

    def _options(self, k: int, options: OptionsLike | None, strata: Ints | None) -> WeightedGroups:
        trial, due = self.trial, ~np.isnan(self.follow_up.due)
        treatment = trial.design.stages[k].treatment
        comparison = Comparison.of_options(trial.design, treatment, trial, options=options)
        membership = comparison.membership(trial)
        found = stage_probabilities(
            trial, self.follow_up, self.covariates, options_of=k, strata=strata
        )
        # Later treatments, and those within a named group, keep the mix that the design gives them.
        wanted = np.where(np.arange(due.shape[1]) == k, membership.share[:, None], found.planned)
        stayed = np.column_stack([each.passed for each in trial.stages])
        inverse = np.where(due, stayed * wanted / (found.treatment * found.staying), 1)
        names = list(comparison.groups)
        members = [(membership.group == g)[:, None] for g in range(len(names))]
        blocks = [[names.index(name) for name in block.groups] for block in comparison.blocks()]
        groups = self._groups(
            names, "option", members, inverse.cumprod(axis=1), found, strata, blocks
        )
        note = population_note(
            trial.design,
            k,
            observational=bool(structure.observational(trial.design)),
            detail=", with time from that decision" if k else "",
        )
        notes = note, *comparison.eligibility_notes(trial), *groups.notes
        labels = tuple(label_text(option.label) for option in comparison.options.values())
        return replace(groups, notes=notes, labels=labels)

    def _groups(
        self,
        names: list[str],
        noun: str,
        members: list[Mask],
        inverse: Floats,
        found: StageProbabilities,
        strata: Ints | None,
        blocks: list[list[int]] | None = None,
    ) -> WeightedGroups:
        """Weigh each group's `members`, people by stages, by `inverse`.

        With `strata`, codes from 1, each stratum in turn has all the groups. Code 0 is in none.
        """
        trial, followed, censoring = self.trial, self.follow_up, None
        line = Timeline.of(
            followed, followed.reached if self.censoring_covariates else followed.due
        )
        if self.censoring_covariates:
            censoring = censoring_weights(trial, followed, line, self.censoring_covariates, strata)
        blocks = blocks or [list(range(len(names)))]
        if strata is not None:
            levels = range(int(strata.max()))
            members = [m & (strata == level + 1)[:, None] for level in levels for m in members]
            blocks = [[g + level * len(names) for g in b] for level in levels for b in blocks]
            names = names * len(levels)
        cells = line.person * inverse.shape[1] + line.stage
        by_spell, stays = inverse.ravel()[cells], inverse[:, -1] > 0
        weights, followers = np.empty((len(names), len(cells))), np.empty(len(names), dtype=np.intp)
        for g, inside in enumerate(members):
            so_far = np.array(np.broadcast_to(inside, inverse.shape))
            for k in range(1, so_far.shape[1]):
                so_far[:, k] &= so_far[:, k - 1]
            weights[g], followers[g] = (
                by_spell * so_far.ravel()[cells],
                np.sum(so_far[:, -1] & stays),
            )
        unit = np.arange(trial.n)
        if trial.cluster is not None:
            unit = np.unique(trial.cluster, return_inverse=True)[1]
        basis = found.basis(unit, int(unit.max()) + 1)
        variance = InfluenceVariance(self.corrected, trial.cluster is not None, basis)
        roles = trial.outcomes[slice(None) if strata is None else strata > 0, 1].astype(np.intp)
        tally = self.codes.tally(trial.outcome_names[1], roles)
        notes = (
            tally,
            adjustment_note(self.covariates),
            *self.notes,
            *dict.fromkeys(found.notes),
            *self._leavers_note(),
            *(() if censoring is None else censoring.notes),
        )
        return WeightedGroups(
            names,
            noun,
            blocks,
            line,
            weights,
            followers,
            unit,
            variance,
            notes,
            tally=tally,
            competing=self.codes.competing,
            censoring=censoring,
        )

    def _leavers_note(self) -> list[str]:
        left = self.follow_up.left
        if not left.any():
            return []
        note = (
            f"{left.sum()} who left at a decision {'is' if left.sum() == 1 else 'are'} censored "
            "there, and those who stayed on the same path carry their weight."
        )
        unused = int(np.isin(self.trial.outcomes[left, 1], (Role.EVENT, Role.COMPETING)).sum())
        return [f"{note} This leaves out {counted(unused, 'later event')}." if unused else note]


def _empty_paths(trial: Trial, name: str, agrees: Mask, treated: Mask) -> list[TrialWarning]:
    """Warnings for histories at which a regime's followers all got something else."""
    found = []
    for k, (stage, arrays) in enumerate(zip(trial.design.stages, trial.stages, strict=True)):
        arrived = treated[:, k] & arrays.has_choice & (agrees[:, k - 1] if k else False)
        branches = structure.branches(stage)
        came, went_on = (
            np.bincount(arrays.history[rows], minlength=len(branches))
            for rows in (arrived, arrived & agrees[:, k])
        )
        for b in np.flatnonzero((came > 0) & (went_on == 0)):
            where = f" when {structure.describe(stage, branches[b])}" if branches[b].history else ""
            found.append(
                Kind.TOO_FEW.warning(
                    f"Of the {came[b]} who reached {stage.treatment!r}{where} on regime {name!r}, "
                    "nobody got its choice.",
                    "After that decision its curve rests on the other people alone, and is biased.",
                    column=stage.treatment,
                )
            )
    return found
