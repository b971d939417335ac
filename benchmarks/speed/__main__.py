import argparse

from benchmarks.speed import latency, race, scaling

RACES = {"trajectories": race.repeated_measures, "learning": race.learning, "values": race.values}
TABLES = {"scaling": scaling.report, "latency": latency.report}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time smarterlearn beside its peers.")
    parser.add_argument("--only", nargs="+", choices=[*RACES, *TABLES])
    parts = parser.parse_args().only or [*RACES, *TABLES]
    if groups := [RACES[part] for part in parts if part in RACES]:
        race.report(groups)
    for report in (TABLES[part] for part in parts if part in TABLES):
        print()
        report()
