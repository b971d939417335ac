"""From influence values to covariances and degrees of freedom."""

from dataclasses import dataclass

from smarterlearn._types import Floats
from smarterlearn.inference import residualize


@dataclass(frozen=True)
class InfluenceVariance:
    """How an analysis turns influence values into variances."""

    corrected: bool
    clustered: bool
    #: Units by directions: an orthonormal basis of the scores of the fitted weights.
    basis: Floats | None

    @property
    def method(self) -> str:
        units = ", by cluster" if self.clustered else ""
        return f"{'small-sample ' if self.corrected else ''}sandwich{units}"

    def residuals(self, influence: Floats) -> Floats:
        """Influence values, less what the fitted weights explain."""
        if self.basis is None:
            return influence
        return residualize(influence, self.basis, "CR3" if self.corrected else "sandwich")
