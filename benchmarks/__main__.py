"""Run us and the peers on the same data, one after another, and print the tables.

The peers are installed into .venv-peers on first use. It takes about half an hour.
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

from napari_bgadjust import compare, open_analysis
from napari_bgadjust.imaging.files import read_volume, write_volume
from scripts.bootstrap import ROOT, on_virtual_screen
from validation.common import print_table, spread
from validation.movement import DIAMETERS_MM, moved_cases

from .data import write_all, write_real

PEERS = ("nipy", "antspyx", "dipy", "scikit-learn")


@dataclass(frozen=True)
class Bench:
    folder: Path
    peers: Path
    scans: Path | None = None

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


def _in_turn(bench: Bench, title: str, ours: tuple[str, ...], ants: tuple[str, ...]) -> str:
    """Print the median of five runs of our command and of ANTs', and give each round's ratio.

    They take turns, so that a drift in the machine's speed falls on both.
    """
    rounds = [
        (bench.run("ours", "command", *ours), bench.run("peers", "ants_rigid", *ants))
        for _ in range(5)
    ]
    own, theirs = (sorted(runs, key=itemgetter("seconds"))[2] for runs in zip(*rounds, strict=True))
    against({title: own, "ANTs rigid alone": theirs}, title)
    return ", ".join(f"{a['seconds'] / b['seconds']:.2f}" for a, b in rounds)


def whole(bench: Bench) -> Iterator[list[str]]:
    bench.run("ours", "command", "2")  # so that no compilation is timed
    ratios = _in_turn(bench, "bgadjust compare", ours=("2", "3"), ants=())
    yield ["Our time over ANTs's, round by round", ratios]
    large, small = (bench.run("ours", "command", name) for name in ("1", "tenth"))
    yield [
        "Ten times the voxels: time, memory",
        ", ".join(f"{large[k] / small[k]:.1f}×" for k in ("seconds", "peak_mb")),
    ]
    yield ["A 1 mm pair, whole command", f"{large['seconds']:.1f} s, {large['peak_mb']:.0f} MB"]


def real(bench: Bench) -> Iterator[list[str]]:
    if not (bench.folder / "pre-real.nii.gz").exists():
        yield ["A real 1 mm pair", "left out: give --scans"]
        return
    ratios = _in_turn(bench, "bgadjust compare, real", ours=("real",), ants=("real", "1"))
    yield ["The real pair over ANTs's, round by round", ratios]


def warps(bench: Bench) -> Iterator[list[str]]:
    """Our whole command against SyN alone. What SyN warped is then compared in the same way."""
    if bench.scans is None:
        yield ["Brains that moved", "left out: give --scans"]
        return
    figures = []
    for case in moved_cases(bench.scans):
        for role in ("pre", "post", "footprints"):
            write_volume(getattr(case, role), bench.folder / f"{role}-moved.nii.gz")
        runs = bench.run("ours", "command", "moved"), bench.run("peers", "ants_syn", "moved")
        results: Any = (
            open_analysis(bench.folder / "out-moved"),
            compare(case.pre, bench.folder / "syn-post.nii.gz", aligned=True),
        )
        footprints = None, read_volume(bench.folder / "syn-footprints.nii.gz").data
        figures.append(
            [
                [run["seconds"], case.false_ml(result), *case.surviving(result, warped)]
                for run, result, warped in zip(runs, results, footprints, strict=True)
            ]
        )
    head = ["", "Seconds", "mL false", *(f"Contrast kept, {mm} mm" for mm in DIAMETERS_MM)]
    sides = zip(
        ("bgadjust compare", "ANTs SyN alone"), np.transpose(figures, (1, 2, 0)), strict=True
    )
    print_table(
        head,
        ([name, *(f"{x.mean():.2f} ({spread(x)})" for x in columns)] for name, columns in sides),
    )
    ours, theirs = np.array(figures)[..., 0].T
    yield ["Our whole command over SyN alone", f"{np.median(ours / theirs):.2f}"]


def sizes(bench: Bench) -> Iterator[list[str]]:
    def beyond_reading(name: str) -> np.ndarray:
        run, read = bench.run("ours", "command", name, "3"), bench.run("ours", "reading", name)
        return np.array([run[key] - read[key] for key in ("seconds", "peak_mb")])

    head = beyond_reading("head")
    for name, title in (("body", "A whole body"), ("wide", "That in a grid four times as large")):
        ratios = ", ".join(f"{ratio:.2f}×" for ratio in beyond_reading(name) / head)
        yield [f"{title}, over its head, beyond reading: time, memory", ratios]
    ratios = ", ".join(f"{bench.run('ours', 'first_run')['ratio']:.2f}×" for _ in range(3))
    yield ["The first run over the second, three times", ratios]


def courses(bench: Bench) -> Iterator[list[str]]:
    for count in ("4", "40"):
        run = bench.run("ours", "following", count)
        yield [f"follow, {count} visits", f"{run['seconds']:.1f} s, {run['peak_mb']:.0f} MB"]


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
    for layout, times in bench.run("window", "interaction").items():
        if layout != "peak_mb":
            ratios = ", ".join(f"{times[x] / times['repaint']:.2f}×" for x in ("tick", "scroll"))
            base = f"{1000 * times['repaint']:.0f} ms"
            yield [f"A tick and a scroll step over a repaint, {layout}", f"{ratios} ({base})"]
    runs = [bench.run("window", "running") for _ in range(3)]
    for title, cost, base in (
        ("The longest freeze up to the result, in repaints", "freeze", "repaint"),
        ("The same in repaints of napari's canvas", "freeze", "naparis_repaint"),
        ("The longest in the next seconds, in the latter", "freeze_after", "naparis_repaint"),
        ("Running again over the first run", "again", "first"),
    ):
        yield [title, ", ".join(f"{x[cost] / x[base]:.2f} ({x[cost]:.2f} s)" for x in runs)]


def memory(bench: Bench) -> Iterator[list[str]]:
    resident = bench.run("window", "many_fits")["resident"]
    yield [
        "Memory over forty fits, in tens",
        ", ".join(f"{m:.0f}" for m in np.reshape(resident, (4, 10)).mean(axis=1)) + " MB",
    ]


def main() -> None:
    parts = {
        part.__name__: part
        for part in (fits, whole, real, warps, sizes, courses, mrfs, window, memory)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument(
        "--peers", type=Path, default=ROOT / ".venv-peers", help="their environment"
    )
    parser.add_argument("--data", type=Path, help="a folder in which to keep the data between runs")
    parser.add_argument("--scans", type=Path, help="real ones, laid out as for the validation")
    arguments = parser.parse_args()
    if not arguments.peers.exists():
        subprocess.run([sys.executable, "-m", "venv", arguments.peers], check=True)
        subprocess.run([arguments.peers / "bin" / "pip", "install", "--quiet", *PEERS], check=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.data or Path(scratch)).absolute()
        if not (folder / "mixture.npz").exists():
            folder.mkdir(exist_ok=True)
            write_all(folder)
        if arguments.scans:
            write_real(folder, arguments.scans)
        bench = Bench(folder, arguments.peers.absolute(), arguments.scans)
        rows = [row for name in arguments.only for row in parts[name](bench)]
    print_table(["Measure", "Result"], rows)


if __name__ == "__main__":
    main()
