"""Our side of each comparison. Kernels are compiled, or loaded from disk, before timing."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from .measure import memory_mb, overlap, serve, share_right, timed


def mixture(folder: Path, method: Any) -> dict[str, Any]:
    from napari_bgadjust.mixture import fit_mixture

    data = dict(np.load(folder / "mixture.npz"))
    y, priors = data["y"], data["priors"]
    fit_mixture(y[::500], priors[::500], method)
    seconds, fit = timed(lambda: fit_mixture(y, priors, method), 5)
    return {
        "seconds": seconds,
        "accuracy": share_right(fit.posteriors(y, priors).argmax(axis=1), data["truth"]),
    }


def one_pass(folder: Path) -> dict[str, Any]:
    from napari_bgadjust.mixture import fit_mixture
    from napari_bgadjust.mixture.packing import Packed

    data = dict(np.load(folder / "mixture.npz"))
    sample = Packed.pack(data["y"], data["priors"], None)
    classes = sample.to_packed_units(fit_mixture(data["y"], data["priors"]))
    times: dict[str, list[float]] = {"sum": [], "1": [], "2": []}
    for _ in range(40):  # in turn, so that a drift in the machine's speed falls on all
        times["sum"].append(timed(lambda: sample.values.sum() + sample.templates.sum(), 5)[0])
        for threads in "12":
            os.environ["BGADJUST_THREADS"] = threads
            times[threads].append(timed(lambda: sample.sums(classes, limit=3.0), 5)[0])
    return {name: float(np.median(seconds)) for name, seconds in times.items()}


def process(words: list[Any], repeats: int = 1, **environment: str) -> dict[str, Any]:
    """`bgadjust`, from its start to its exit."""
    words = [sys.executable, "-m", "napari_bgadjust", *words, "--overwrite"]
    options = {"check": True, "capture_output": True, "text": True, "env": os.environ | environment}
    seconds, done = timed(lambda: subprocess.run(words, **options), repeats)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    peak_mb = peak / (1024 if sys.platform == "linux" else 2**20)
    return {"seconds": seconds, "accuracy": done.stdout.splitlines()[0], "peak_mb": peak_mb}


def pair(folder: Path, name: str) -> list[Path]:
    return [folder / f"{role}-{name}.nii.gz" for role in ("pre", "post")]


def command(folder: Path, name: str, repeats: str = "1") -> dict[str, Any]:
    out, known = folder / f"out-{name}", folder / f"change-{name}.npz"
    figures = process(["compare", *pair(folder, name), "-o", out], int(repeats))
    if known.exists():
        data, record = np.load(known), json.loads((out / "analysis.json").read_text())
        found = np.array(record["details"]["registration"]["post"]["matrix"])
        error = np.linalg.norm(apply_affine(found, data["points"]) - data["moved"], axis=1).mean()
        figures["accuracy"] = f"{error:.2f} mm off"
    return figures


def reading(folder: Path, name: str) -> dict[str, Any]:
    """What nibabel alone takes to read a pair."""
    seconds, scans = timed(lambda: [np.asarray(nib.load(x).dataobj) for x in pair(folder, name)])
    return {"seconds": seconds, "peak_mb": sum(scan.nbytes for scan in scans) / 2**20}


def first_run(folder: Path) -> dict[str, Any]:
    """With numba's and matplotlib's caches empty, and then again."""
    with tempfile.TemporaryDirectory() as cache:
        words = ["compare", *pair(folder, "2"), "-o", folder / "out-2"]
        runs = [process(words, NUMBA_CACHE_DIR=cache, MPLCONFIGDIR=cache) for _ in range(2)]
    return {"ratio": runs[0]["seconds"] / runs[1]["seconds"]}


def following(folder: Path, count: str) -> dict[str, Any]:
    scans = [folder / f"visit-{number}.nii.gz" for number in range(int(count))]
    return process(["follow", *scans, "-o", folder / f"course-{count}"])


def mrf(folder: Path, name: str, model: Any, algorithm: Any = "default") -> dict[str, Any]:
    """The MRF step of `compare`, with the Potts model's table for β made afresh."""
    from dataclasses import replace

    from napari_bgadjust import Settings, open_analysis
    from napari_bgadjust.mrf import fit_adaptive, fit_potts
    from napari_bgadjust.pipelines.steps.mrf import with_mrf
    from napari_bgadjust.progress import Progress

    small = np.random.default_rng(0).standard_normal((20, 20))
    (
        fit_potts(small, 2),
        fit_adaptive(small, burn_in=1, n_draws=8),
        fit_adaptive(small, algorithm="fast"),
    )
    analysis = replace(
        open_analysis(folder / f"results-{name}"),
        settings=Settings(mrf=model, mrf_algorithm=algorithm),
    )
    truth = np.load(folder / f"change-{name}.npz")["truth"][analysis.mask]

    seconds, result = timed(lambda: with_mrf(analysis, Progress()))
    figures = {
        "seconds": seconds,
        "accuracy": f"Dice {overlap(result.lesion_ids > 0, truth):.2f}",
        "peak_mb": memory_mb(),
    }
    if algorithm == "default":
        tracemalloc.start()
        with_mrf(analysis, Progress())
        figures["bytes_per_voxel"] = tracemalloc.get_traced_memory()[1] / len(truth)
    return figures


if __name__ == "__main__":
    serve({f.__name__: f for f in (mixture, one_pass, command, reading, first_run, following, mrf)})
