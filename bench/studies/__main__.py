"""Run or resume a study: python -m bench.studies recovery --replicates 100."""

import argparse
from pathlib import Path

from bench.studies import iterations, recovery, timing
from bench.studies.runner import run

STUDIES = {"iterations": iterations, "time": timing, "recovery": recovery}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[1] / "results")
    options = parser.parse_args()
    if options.replicates < 2:
        parser.error("--replicates must be at least 2")
    study = STUDIES[options.study]
    file = options.folder / f"{options.study}-{options.replicates}.csv"
    rows = run(study.CELLS, study.run_cell, options.replicates, file)
    print(study.report(rows))


if __name__ == "__main__":
    main()
