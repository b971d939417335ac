"""The learner with nothing to tune."""

from collections.abc import Mapping

from smarterlearn._doubly_robust import Costs
from smarterlearn._options import MissingBaseline
from smarterlearn._types import Column, RandomStateLike
from smarterlearn.learning._auto._stage import fit_auto_stage
from smarterlearn.learning._learner import BaseLearner
from smarterlearn.trial import SMARTDesign


class AutoLearner(BaseLearner):
    """Learn which treatment to give to whom, with no model to state and nothing to tune.

    Each stage's treatment effect is a Bayesian average over constant, linear, threshold, product
    and smooth shapes. It tailors as far as the data support, and otherwise gives everyone the
    option that is best on average. Blank covariates are allowed, and clusters are allowed for.

    Parameters
    ----------
    design : SMARTDesign
    rewards : dict, optional
        By treatment column, the column of `X` with the part of `y` earned just after that stage.
    greater_is_better : bool
        Whether to maximize the outcome.
    random_state : int, Generator or None
        Seeds `importances`. The fit draws no random numbers.
    missing_baseline : {"error", "mean"}
        As in the other estimators. This one takes blanks under either: it sets each at its column's
        mean, and "mean" only changes a blank baseline category to the commonest level.
    costs : dict, optional
        By treatment column, a dict from label to cost per person, as in `optimal_allocation`.
        Without a budget they are in the outcome's units, and the regime has the best net benefit.
    budget : float, optional
        The greatest mean cost per person. It is not a total.
    min_probability : float
        At an observational stage, never recommend an option that people with such a history had
        less chance than this of getting. 0.05 is a good choice.

    Attributes
    ----------
    regime_ : Regime
        The learned regime, named "learned". Unlike the learner, it does not keep the trial's rows.
    price_, cost_ : float
        With costs: the outcome that a unit of cost is worth, and the regime's mean cost per person.

    See Also
    --------
    ALearner, QLearner : For a stated model, whose coefficients have intervals.

    Notes
    -----
    From the last stage back, the target ``T_k`` of everyone who has one is fitted as::

        T_k = f(H_k) + sum_w W_w g_w(H_k) + error

    ``W`` codes the treatment less its expectation given the history, and is 0 without a choice, so
    errors in ``f`` do not bias ``g``. Both are sums of parts with normal priors, fitted by
    coordinate ascent on the evidence lower bound. With ``tau_a`` the effect of option ``a`` and
    ``R_k`` the reward of stage ``k``::

        T_k = R_k + T_k+1 + max_a tau_a(H_k+1) - tau_A(H_k+1)

    A dropout has no ``T_k+1``, and passes back the best fitted outcome. Effects are shrunk towards
    simple shapes, and so have no intervals. At an observational stage the expectation comes from a
    multinomial logit on the standardized history, with a ridge of 1.

    References
    ----------
    Robinson (1988). Root-N-consistent semiparametric regression. Econometrica 56.

    Murphy (2003). Optimal dynamic treatment regimes. JRSS B 65.

    Wang, Sarkar, Carbonetto and Stephens (2020). A simple new approach to variable selection in
    regression, with application to genetic fine mapping. JRSS B 82.

    Nie and Wager (2021). Quasi-oracle estimation of heterogeneous treatment effects.
    Biometrika 108.

    Examples
    --------
    >>> from smarterlearn.datasets import make_smarter
    >>> trial = make_smarter(random_state=0)
    >>> learner = AutoLearner(trial.design).fit(trial.data, trial.y)
    >>> round(trial.value(learner.regime_), 2)  # The best possible.
    1.67
    """

    _fit_stage = staticmethod(fit_auto_stage)
    _ridge = 1.0

    def __init__(
        self,
        design: SMARTDesign,
        *,
        rewards: Mapping[Column, Column] | None = None,
        greater_is_better: bool = True,
        random_state: RandomStateLike = None,
        missing_baseline: MissingBaseline = "error",
        costs: Costs | None = None,
        budget: float | None = None,
        min_probability: float = 0,
    ) -> None:
        self.design = design
        self.rewards = rewards
        self.greater_is_better = greater_is_better
        self.random_state = random_state
        self.missing_baseline = missing_baseline
        self.costs = costs
        self.budget = budget
        self.min_probability = min_probability
