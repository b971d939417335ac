from tests.report.fixtures import assert_reproduced, design, make_trial, run_script  # noqa: F401
