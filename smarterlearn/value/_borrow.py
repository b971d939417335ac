"""How a fit's results draw on its enrichment samples."""

from collections.abc import Callable
from dataclasses import dataclass

from smarterlearn._evaluation import Estimand, blend_estimates, trial_alone
from smarterlearn.inference import Estimates


@dataclass(frozen=True)
class BorrowingRule:
    """Calling it gives a result in full or, with a `weight`, blended with the trial's own."""

    weight: float | None = None

    def __call__(self, answer: Callable[[Estimand], Estimates], estimand: Estimand) -> Estimates:
        if self.weight is None:
            return answer(estimand)
        return blend_estimates(trial_alone(answer, estimand), answer(estimand), self.weight)
