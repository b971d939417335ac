"""From the folds' results to the table of `cross_val_value`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from smarterlearn._doubly_robust import barred_groups, barred_warnings, propensity_cautions
from smarterlearn._evaluation import Estimand, Policy, evaluate, make_estimand, uncertainty
from smarterlearn._messages import Kind, Phrase, TrialWarning, listing, warn
from smarterlearn._options import ValueMethod
from smarterlearn._types import Floats, Ints
from smarterlearn.inference import Estimates, build_estimates
from smarterlearn.learning import Pricing, Scoring, assignment_cautions
from smarterlearn.model_selection._folds import Fold
from smarterlearn.model_selection._table import (
    LEARNED,
    USUAL_CARE,
    VARIANCE_METHOD,
    HeldOut,
    inflate_for_folds,
    mean_and_covariance,
    mean_estimates,
)
from smarterlearn.trial import Regime, Trial, structure

_METHOD_TITLES: dict[ValueMethod, str] = {
    "smarter": "weighted means (smarter)",
    "aipw": "doubly robust (aipw)",
    "ipw": "inverse probability weighted (ipw)",
}


@dataclass
class ValueTable:
    """The results of the folds that have a regime, each after its test rows."""

    trial: Trial
    folds: Sequence[tuple[Ints, Fold]]
    pricing: Pricing
    #: Whether the rows are ours, and so may be left out.
    default_rows: bool
    #: How the folds were made, in words.
    how: str
    notes: list[str]
    problems: list[TrialWarning]
    #: The doubly robust rows that remain, and everyone's mean contribution to each.
    names: list[str] = field(default_factory=list)
    held_out: HeldOut | None = None

    def __post_init__(self) -> None:
        self.choice = np.full((len(self.trial.stages), self.trial.n), -1)
        self.fold_of = np.full(self.trial.n, -1)
        for number, (test, fold) in enumerate(self.folds):
            self.choice[:, test], self.fold_of[test] = fold.choice, number
        self.rows = np.flatnonzero(self.fold_of >= 0)
        self.people = self.trial.take(self.rows)

    def _mean(self, pieces: Sequence[Floats]) -> Floats:
        """Each held-out person's mean over their folds, from arrays that end in people."""
        total, count = np.zeros((*pieces[0].shape[:-1], self.trial.n)), np.zeros(self.trial.n)
        for (test, _), piece in zip(self.folds, pieces, strict=True):
            total[..., test] += piece
            count[test] += 1
        return total[..., self.rows] / count[self.rows]

    def gather(self, names: Sequence[str]) -> None:
        """Average the folds' contributions, and leave out the default rows that are over budget."""
        held_out = HeldOut(*self._mean([np.array(fold.held_out) for _, fold in self.folds]))
        self.names, self.held_out, budget = list(names), held_out, self.pricing.budget
        if budget is None or not self.default_rows:
            return
        cost = mean_and_covariance(self.people, held_out.costs)[0]
        over = (cost > budget) & ~np.isclose(cost, budget, atol=0)
        fixed = np.array([name not in (LEARNED, USUAL_CARE) for name in names])
        over[0] = over[np.where(fixed, cost, np.inf).argmin()] = False
        if over.any():
            left = ", ".join(f"{names[r]} at {cost[r]:.3g}" for r in range(len(names)) if over[r])
            self.notes.append(f"Left out as over the budget of {budget:g} per person: {left}.")
            self._keep([name for name, out in zip(names, over, strict=True) if not out])

    def _keep(self, names: Sequence[str]) -> None:
        if self.held_out is not None:
            places = [self.names.index(name) for name in names]
            self.held_out = HeldOut(*(table[places] for table in self.held_out))
        self.names = list(names)

    def _without(self, unfollowed: Sequence[str], names: Sequence[str]) -> list[str]:
        """The rows that remain without those that nobody followed, if they can be spared."""
        problem = f"Nobody with an outcome followed {listing(unfollowed)}"
        kept = [name for name in names if name not in unfollowed]
        if not self.default_rows or LEARNED not in kept or len(set(kept) - {USUAL_CARE}) < 2:
            remedy = "List other regimes, or use fewer stages or more people."
            raise Kind.TOO_FEW.error(f"{problem}.", remedy)
        self.problems.append(Kind.TOO_FEW.warning(f"{problem}, which the table leaves out."))
        self._keep(kept)
        return kept

    def _warn(self, cautions: Sequence[TrialWarning]) -> None:
        if self.problems:
            text = Phrase(" ".join(["{}"] * len(self.problems)), *self.problems)
            Kind(self.problems[0].kind).warn(text)
        warn(*cautions)

    def _cost(self) -> Estimates | None:
        """Each row's mean cost, of which the notes then tell."""
        if self.pricing.costs is None or self.held_out is None:
            return None
        notes = [f"{self.how} These are mean costs per person."]
        cost = mean_estimates(
            self.people, self.names, self.held_out.costs, None, notes, greater_is_better=False
        )
        each = zip(self.names, cost.estimate, cost.std_error, strict=True)
        listed = ", ".join(
            f"{name} {mean:.3g} ({round(error, 12):.2g})" for name, mean, error in each
        )
        if self.pricing.is_net:
            self.notes.append("Values are net of costs.")
        self.notes.append(f"Mean cost per person (standard error): {listed}.")
        return cost

    def doubly_robust(self) -> Estimates:
        """The table of the gathered contributions."""
        assert self.held_out is not None
        followed = self.held_out.outcome_weights.any(axis=1)
        if not followed.all():
            self._without([self.names[r] for r in np.flatnonzero(~followed)], self.names)
        people, (outcomes, costs, weights) = self.people, self.held_out
        tables = [fold.propensities or {} for _, fold in self.folds]
        shares = {k: self._mean([table[k].T for table in tables]).T for k in tables[0]}
        barred = [group for k in shares for group in barred_groups(people, k)]
        cautions = propensity_cautions(people, shares, np.ones(people.n, dtype=bool))
        cautions += barred_warnings(barred, people, list(self.choice[:, self.rows]))
        self._warn(cautions)
        cost, net = self._cost(), self.pricing.is_net
        notes: list[str | TrialWarning] = [
            f"{self.how} Values are doubly robust (dr).",
            *self.notes,
        ]
        notes += [*filter(None, [structure.observational_note(people.design)]), *self.problems]
        values = mean_estimates(
            people,
            self.names,
            outcomes - self.pricing.sign * costs if net else outcomes,
            weights,
            [*notes, *cautions],
            plain=net,
            greater_is_better=self.pricing.sign > 0,
        )
        values.cost = cost
        return values

    def by_method(
        self, filled: Trial, named: Mapping[str, Regime], scoring: Scoring, rng: np.random.Generator
    ) -> Estimates:
        """The table by one of `SMARTERValue`'s methods, for the trial with its blanks `filled`."""
        trial = self.pricing.net(filled)
        named = {name: r for name, r in named.items() if not self.names or name in self.names}
        learned = Policy(LEARNED, tuple(self.choice), tailored=True, out_of_fold=True)
        candidates = {LEARNED: learned, **make_estimand(trial, named).candidates}
        folds = self.fold_of if len(self.folds) > 1 else None
        estimand = Estimand(trial, candidates, folds=folds).take(self.rows)
        # Predictions alone would flatter the rules, which were chosen on the outcomes behind them.
        dropouts = (np.isnan(trial.y) & (trial.entry == 0)).any()
        settings = scoring.settings(
            structure.declared(trial.design), "aipw" if dropouts else "smarter"
        )
        if scoring.propensity is not None or scoring.outcome_model is not None:
            settings = replace(settings, seed=int(rng.integers(2**31)))
        result = evaluate(estimand, settings)
        unfollowed = [n for n, v in zip(candidates, result.estimate, strict=True) if np.isnan(v)]
        if unfollowed:
            kept = self._without(unfollowed, list(candidates))
            estimand = replace(estimand, candidates={n: estimand.candidates[n] for n in kept})
            result = evaluate(estimand, settings)
        self._warn(assignment_cautions(result, list(self.choice[:, self.rows])))
        found, names, cost = uncertainty(result), list(estimand.candidates), self._cost()
        how = f"{self.how} Values are {_METHOD_TITLES[settings.method]}"
        if scoring.method == "auto":
            how += ", because of dropouts" if dropouts else ""
            how += "; method='dr' is usually as precise or more"
        values = build_estimates(
            names,
            result.estimate,
            inflate_for_folds(found.covariance, names),
            method=VARIANCE_METHOD,
            df=found.df,
            scale=found.scale,
            support=found.support,
            counts=result.counts,
            notes=[f"{how}.", *self.notes, *result.assignment.notes, *self.problems],
            greater_is_better=self.pricing.sign > 0,
        )
        values.cost = cost
        return values
