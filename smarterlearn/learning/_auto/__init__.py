"""`AutoLearner`: a Bayesian sum of simple parts at each stage."""

from smarterlearn.learning._auto._estimator import AutoLearner
