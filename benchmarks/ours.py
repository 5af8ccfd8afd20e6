"""Our side of each comparison. Kernels are compiled, or loaded from disk, before timing."""

import json
import os
import resource
import subprocess
import sys
import tracemalloc
from pathlib import Path
from typing import Any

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


def command(folder: Path, name: str, repeats: str = "1") -> dict[str, Any]:
    """`bgadjust compare` as a whole process."""
    scans = [folder / f"{role}-{name}.nii.gz" for role in ("pre", "post")]
    out = folder / f"out-{name}"
    words = [sys.executable, "-m", "napari_bgadjust", "compare", *scans, "-o", out, "--overwrite"]
    seconds, _ = timed(lambda: subprocess.run(words, check=True, capture_output=True), int(repeats))
    data = np.load(folder / f"change-{name}.npz")
    found = np.array(
        json.loads((out / "analysis.json").read_text())["details"]["registration"]["post"]["matrix"]
    )
    error = np.linalg.norm(apply_affine(found, data["points"]) - data["moved"], axis=1).mean()
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (
        1024 if sys.platform == "linux" else 2**20
    )
    return {"seconds": seconds, "accuracy": f"{error:.2f} mm off", "peak_mb": peak}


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
    serve({f.__name__: f for f in (mixture, one_pass, command, mrf)})
