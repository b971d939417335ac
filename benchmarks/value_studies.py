"""Every Monte Carlo study of SMARTERValue: python -m benchmarks.value_studies."""

from benchmarks import value_coverage, value_options, value_papers
from benchmarks.harness import main

STUDIES = {
    "tables": value_papers.tables,
    "supplement": value_papers.supplement,
    "precision": value_papers.precision,
    "three-stages": value_coverage.three_stages,
    "control": value_coverage.three_stage_control,
    "flexible": value_coverage.flexible,
    "autism": value_coverage.autism,
    "small": value_coverage.small,
    "bootstrap": value_coverage.bootstrap,
    "comparability": value_coverage.comparability,
    "borrowing": value_options.borrowing,
    "other-violations": value_options.other_violations,
    "blanks": value_options.blanks,
    "interaction": value_options.interaction,
    "observational": value_options.observational,
}

if __name__ == "__main__":
    main(__doc__, STUDIES)
