"""Runs the benchmarks and prints their table: `python tests/benchmarks [NAME...]`.

A name is a module, such as `solver`, or one benchmark of it, such as `solver.full_year`.
"""

import sys
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent
sys.path[0] = str(HERE.parent)


def main(names):
    missed = False
    print("| study | target | measured | met |\n|---|---|---|---|", flush=True)
    for name in names or sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py")):
        module, _, function = name.partition(".")
        for row in getattr(import_module(f"benchmarks.bench_{module}"), function or "run")():
            verdict = {True: "yes", False: "no", None: "not run"}[row["met"]]
            print(f"| {row['study']} | {row['target']} | {row['measured']} | {verdict} |", flush=True)
            missed |= row["met"] is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
