"""Run us and the peers on the same data, one after another, and print the tables.

The peers are installed into .venv-peers on first use. It takes about twenty minutes.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from scripts.bootstrap import ROOT, on_virtual_screen
from validation.common import print_table

from .data import write_all

PEERS = ("nipy", "antspyx", "dipy", "scikit-learn")


@dataclass(frozen=True)
class Bench:
    folder: Path
    peers: Path

    def run(self, module: str, name: str, *arguments: str) -> dict[str, Any]:
        python = self.peers / "bin" / "python" if module == "peers" else sys.executable
        screen = on_virtual_screen() if module == "window" else []
        words = [*screen, python, "-m", f"benchmarks.{module}", name, self.folder, *arguments]
        done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{name} failed:\n{done.stdout}{done.stderr}")
        return json.loads([line for line in done.stdout.splitlines() if line.startswith("{")][-1])


def against(results: dict[str, dict[str, Any]], ours: str) -> None:
    rows = (
        [
            name,
            f"{r['seconds']:.2f}",
            f"{r['seconds'] / results[ours]['seconds']:.1f}",
            r["accuracy"],
            round(r["peak_mb"]),
        ]
        for name, r in results.items()
    )
    print_table(["", "Seconds", f"× {ours}", "Accuracy", "Peak MB"], rows)


def fits(bench: Bench) -> Iterator[list[str]]:
    results = {
        f"Our {method}": bench.run("ours", "mixture", method) for method in ("huber", "trimmed")
    }
    peers = {
        "nipy Segmentation": "nipy",
        "ANTs Atropos, 5 iterations": "atropos",
        "scikit-learn": "scikit_learn",
    }
    against(
        results | {title: bench.run("peers", name) for title, name in peers.items()}, "Our huber"
    )
    times = bench.run("ours", "one_pass")
    yield [
        "One EM pass on one thread, over summing its inputs",
        f"{times['1'] / times['sum']:.1f}× ({1000 * times['1']:.1f} ms)",
    ]
    yield ["The same on two threads, over summing", f"{times['2'] / times['sum']:.1f}×"]
    yield ["Speed of two threads over one", f"{times['1'] / times['2']:.2f}×"]


def whole(bench: Bench) -> Iterator[list[str]]:
    bench.run("ours", "command", "2")  # so that no compilation is timed
    # In turn, so that a drift in the machine's speed falls on both.
    rounds = [
        (bench.run("ours", "command", "2", "3"), bench.run("peers", "ants_rigid")) for _ in range(5)
    ]
    ours, theirs = (
        sorted(runs, key=itemgetter("seconds"))[2] for runs in zip(*rounds, strict=True)
    )
    against({"bgadjust compare": ours, "ANTs rigid alone": theirs}, "bgadjust compare")
    ratios = [a["seconds"] / b["seconds"] for a, b in rounds]
    yield ["Our time over ANTs's, round by round", ", ".join(f"{x:.2f}" for x in ratios)]
    large, small = (bench.run("ours", "command", name) for name in ("1", "tenth"))
    yield [
        "Ten times the voxels: time, memory",
        ", ".join(f"{large[k] / small[k]:.1f}×" for k in ("seconds", "peak_mb")),
    ]
    yield ["A 1 mm pair, whole command", f"{large['seconds']:.1f} s, {large['peak_mb']:.0f} MB"]


def mrfs(bench: Bench) -> Iterator[list[str]]:
    results = {
        "Our Potts": bench.run("ours", "mrf", "2", "potts"),
        "Our adaptive, fast": bench.run("ours", "mrf", "2", "adaptive"),
    }
    full = {"Our adaptive, MCMC": bench.run("ours", "mrf", "2", "adaptive", "mcmc")}
    against({"dipy HMRF": bench.run("peers", "dipy")} | results | full, "dipy HMRF")
    for (name, small), model in zip(results.items(), ("potts", "adaptive"), strict=True):
        large = bench.run("ours", "mrf", "1", model)
        yield [
            f"{name}: bytes a voxel at 2 mm, 1 mm",
            ", ".join(f"{r['bytes_per_voxel']:.0f}" for r in (small, large)),
        ]


def window(bench: Bench) -> Iterator[list[str]]:
    starts = [bench.run("window", "opening") for _ in range(3)]
    yield [
        "Opening the panel adds to napari's start",
        f"{np.median([s['panel'] / s['napari'] for s in starts]):.0%}",
    ]
    times = bench.run("window", "interaction")
    for title, cost, base in (
        ("A slider tick over a bare repaint", "tick", "repaint"),
        ("Scrolling with the checks open, over without", "scroll_checking", "scroll"),
    ):
        yield [title, f"{times[cost] / times[base]:.2f}× ({1000 * times[cost]:.0f} ms)"]
    resident = bench.run("window", "many_fits")["resident"]
    yield [
        "Memory over forty fits, in tens",
        ", ".join(f"{m:.0f}" for m in np.reshape(resident, (4, 10)).mean(axis=1)) + " MB",
    ]


def main() -> None:
    parts = {part.__name__: part for part in (fits, whole, mrfs, window)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument(
        "--peers", type=Path, default=ROOT / ".venv-peers", help="their environment"
    )
    parser.add_argument("--data", type=Path, help="a folder in which to keep the data between runs")
    arguments = parser.parse_args()
    if not arguments.peers.exists():
        subprocess.run([sys.executable, "-m", "venv", arguments.peers], check=True)
        subprocess.run([arguments.peers / "bin" / "pip", "install", "--quiet", *PEERS], check=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.data or Path(scratch)).absolute()
        if not (folder / "mixture.npz").exists():
            folder.mkdir(exist_ok=True)
            write_all(folder)
        bench = Bench(folder, arguments.peers.absolute())
        rows = [row for name in arguments.only for row in parts[name](bench)]
    print_table(["Measure", "Result"], rows)


if __name__ == "__main__":
    main()
