"""Run every experiment, or those named. The exit status is 1 if any figure misses its limit."""

import argparse
from functools import partial
from pathlib import Path

from . import (
    detection,
    false_alarms,
    follow,
    galimzianova,
    heads,
    hoffman,
    li_figures,
    li_table1,
    movement,
    mrf,
    patients,
    real_scans,
    repeats,
    sensitivity,
)
from .ledger import Ledger

ON_DATA = (patients, movement, repeats, heads, follow, hoffman, sensitivity, real_scans)
SIMULATED = (false_alarms, detection, li_table1, li_figures, galimzianova, mrf)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("data", type=Path, help="laid out as docs/validation.md says")
    names = [module.__name__.rpartition(".")[2] for module in (*ON_DATA, *SIMULATED)]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    runs = [*(partial(m.main, data=arguments.data) for m in ON_DATA), *(m.main for m in SIMULATED)]
    with Ledger() as ledger:
        for name, run in zip(names, runs, strict=True):
            if name in arguments.only:
                print(f"\n## {name}")
                run(ledger)


if __name__ == "__main__":
    main()
