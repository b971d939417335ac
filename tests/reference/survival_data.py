"""Writes the three-stage tables of survival.R: python -m tests.reference.survival_data"""

from pathlib import Path

from tests.survival.helpers import three_stage_trial

if __name__ == "__main__":
    for name, size in (("survival_stages", 1), ("survival_clusters", 4)):
        data = three_stage_trial(480, 2, size=size).drop(columns=["g"]).round(2)
        data.to_csv(Path(__file__).with_name(f"{name}.csv"), index=False, float_format="%g")
