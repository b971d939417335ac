import warnings

import joblib
import pytest
import sklearn

from smarterlearn._models import run_parallel


def setting_and_warning(item):
    """The worker's configuration, and whether its filters make a warning an error."""
    try:
        warnings.warn("said by every item", RuntimeWarning, stacklevel=1)
    except RuntimeWarning:
        return "raised"
    return sklearn.get_config()["transform_output"]


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_configuration_and_filters_reach_the_workers_and_warnings_come_once(backend):
    def run(action, **where):
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", "said")
            warnings.filterwarnings(action, "said", **where)
            results = run_parallel(
                lambda item: setting_and_warning(item), range(4), n_jobs=2, description=""
            )
        return set(results), [str(warning.message) for warning in caught]

    with joblib.parallel_config(backend=backend), sklearn.config_context(transform_output="pandas"):
        assert run("always") == ({"pandas"}, ["said by every item"])
        assert run("error") == ({"raised"}, [])
        assert run("ignore", module=".*test_parallel") == ({"pandas"}, [])
