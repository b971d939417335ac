"""Every Monte Carlo study of SMARTERValue: python -m benchmarks.values."""

from benchmarks.harness import main
from benchmarks.values import adjustment, coverage, dropouts, options, papers

STUDIES = {
    "tables": papers.tables,
    "supplement": papers.supplement,
    "precision": papers.precision,
    "three-stages": coverage.three_stages,
    "control": coverage.three_stage_control,
    "flexible": coverage.flexible,
    "autism": coverage.autism,
    "small": coverage.small,
    "bootstrap": coverage.bootstrap,
    "comparability": coverage.comparability,
    "borrowing": options.borrowing,
    "other-violations": options.other_violations,
    "blanks": options.blanks,
    "interaction": options.interaction,
    "observational": options.observational,
    "dropouts": dropouts.dropouts,
    "tipping": dropouts.tipping,
    "eligibility": dropouts.eligibility,
    "adjustment": adjustment.adjustment,
    "second-outcome": adjustment.second_outcome,
}

if __name__ == "__main__":
    main(__doc__, STUDIES)
