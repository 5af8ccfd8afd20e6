"""What the experiments share."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from napari_bgadjust import Analysis
from napari_bgadjust.imaging.volume import Volume
from napari_bgadjust.pipelines.compare import compare_study
from napari_bgadjust.pipelines.steps.preparing import prepare_study
from napari_bgadjust.pipelines.steps.reading import read_inputs
from napari_bgadjust.progress import Progress
from napari_bgadjust.results.log import Log
from napari_bgadjust.results.settings import Settings
from napari_bgadjust.study.study import Study

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"


def data_folder(description: str | None) -> Path:
    """From the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="laid out as docs/validation.md says")
    return parser.parse_args().data


def study_of(*scans: Volume, aligned: bool = False) -> Study:
    """One scan or two, prepared as `compare` would."""
    visits = [{channel: scan} for channel, scan in zip(("pre", "post"), scans, strict=False)]
    settings, log, progress = Settings(aligned=aligned), Log(), Progress()
    return prepare_study(read_inputs(visits, settings, log, progress), settings, log, progress)


def compared(study: Study, **settings: Any) -> Analysis:
    return compare_study(study, Settings(**settings), Log(), Progress())


def labels_of(result: Analysis) -> np.ndarray:
    return result.volume("lesions").data


def spread(values: Sequence[float], digits: int = 2) -> str:
    return f"{min(values):.{digits}f} to {max(values):.{digits}f}"


def dice(a: np.ndarray, b: np.ndarray) -> float:
    return float(2 * np.sum(a & b) / (a.sum() + b.sum()))


def touching(labels: np.ndarray, region: np.ndarray) -> np.ndarray:
    """The lesions that overlap a region."""
    return np.isin(labels, np.setdiff1d(labels[region], [0]))


def draw_mixture(
    priors: np.ndarray, means: np.ndarray, covariances: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """An observation and its class for each row of `priors`."""
    labels = (rng.random((len(priors), 1)) > priors.cumsum(axis=1)[:, :-1]).sum(axis=1)
    noise = rng.standard_normal((len(priors), means.shape[1], 1))
    return means[labels] + (np.linalg.cholesky(covariances)[labels] @ noise)[..., 0], labels


def print_table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time."""
    print(f"\n| {' | '.join(head)} |\n|{'---|' * len(head)}")
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def save(figure: Figure, name: str) -> None:
    figure.savefig(IMAGES / name, dpi=90, metadata={"Software": None})
    print(f"Drew docs/images/{name}")
