import argparse

from benchmarks.speed import race, scaling

RACES = {"trajectories": race.repeated_measures, "learning": race.learning, "values": race.values}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time smarterlearn beside its peers.")
    parser.add_argument("--only", nargs="+", choices=[*RACES, "scaling"])
    parts = parser.parse_args().only or [*RACES, "scaling"]
    if groups := [RACES[part] for part in parts if part in RACES]:
        race.report(groups)
    if "scaling" in parts:
        print()
        scaling.report()
