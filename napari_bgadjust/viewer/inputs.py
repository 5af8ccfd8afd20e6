"""Files to layers, and layers back to inputs."""

from collections.abc import Sequence, Set
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels

from ..errors import InputError, require
from ..imaging.display import Display
from ..imaging.files import Source, StoredScan, describe, open_series, read_series, read_volume
from ..imaging.formats.series import Wanted, checked_grid, sides_unsure
from ..imaging.volume import Volume
from ..progress import Progress
from .tag import INPUT, KEY, LayerData, Tag, tag_of

_MOST_SERIES, _MOST_FRAMES = 12, 4  # to give a layer each


def read_all(
    paths: Sequence[Path], progress: Progress, known: Set[Path] = frozenset()
) -> tuple[list[LayerData], list[str]]:
    """Each DICOM series once, however many of its files are given, and none that is `known`."""
    layers: list[LayerData] = []
    notes: list[str] = []
    seen = set(known)
    for path in paths:
        if path.absolute() not in seen:
            found, told = read_layers(path, progress)
            layers, notes = layers + found, notes + told
            seen |= {file for _, settings, _ in found for file in settings["metadata"][KEY].files}
    return layers, notes


def read_layers(path: Path, progress: Progress) -> tuple[list[LayerData], list[str]]:
    """A layer for each series, or for each frame of a short one, and what to tell the user."""
    found, name = open_series(path, progress), describe(path)
    require(
        len(found) <= _MOST_SERIES,
        f"{name} holds {len(found)} series, too many to open at once. Open the folder of the one "
        "that you want, or one of its files.",
    )
    layers, notes = [], []
    for number, series in enumerate(found, 1):
        title = series.label or path.name.removesuffix(".gz").rpartition(".")[0] or path.name
        if series.label and len(found) == 1:  # two visits' series are often described alike
            alone = path.is_dir() or path.suffix.lower() == ".zip"
            title = f"{(path if alone else path.parent).absolute().name}: {title}"
        count = series.n_frames
        choices: dict[int | str | None, str] = {None: title}
        if count > _MOST_FRAMES:
            choices = {"mean": f"{title}, {count} frames"}
        elif count > 1:
            choices = {frame: f"{title}, frame {frame}" for frame in range(1, count + 1)}
        for frames, layer_name in choices.items():
            progress.report(number / len(found))
            try:
                volume = read_series(series, frames, Wanted(), name)
            except InputError as error:
                if len(found) == 1:
                    raise
                notes.append(str(error))
                break
            scan = StoredScan(path.absolute(), frames, number if len(found) > 1 else None)
            unchosen = count if frames == "mean" else 1
            layers.append(_layer(volume, layer_name, scan, unchosen, series.files))
            notes += [f"{title}: {note}" for note in volume.notes]
    require(layers, " ".join(notes))
    if len(found) > 1:
        notes.append(f"The folder holds {len(found)} series. Choose which to analyse.")
    return layers, list(dict.fromkeys(notes))


def _layer(
    volume: Volume, name: str, scan: StoredScan, n_frames: int, files: frozenset[Path]
) -> LayerData:
    display = Display.of(volume.grid)
    data = np.nan_to_num(display.show(volume.data))
    low, high = np.quantile(data.ravel()[:: max(1, data.size // 200_000) | 1], [0.001, 0.9995])
    limits = (float(low), float(high)) if high > low else None
    tag = Tag(INPUT, display, lambda: volume, scan=scan, n_frames=n_frames, files=files)
    return tag.layer(data, name, contrast_limits=limits)


def source_of(layer: Any, frames: str = "") -> Source:
    """What to analyse for a layer, whoever made it."""
    tag = tag_of(layer)
    if tag and tag.scan and layer.source.parent is None and not isinstance(layer, Labels):
        require(
            tag.n_frames == 1 or frames.strip(),
            f"'{layer.name}' is a dynamic series. Type which frames to use: one (2), a range to "
            "average (3-6), or mean.",
        )
        return replace(tag.scan, frames=frames) if tag.n_frames > 1 else tag.scan
    require(
        layer.ndim == 3 and not layer.multiscale and not getattr(layer, "rgb", False),
        f"The layer '{layer.name}' is not a plain 3-D image. Open its file with the Open button.",
    )
    data = np.asarray(layer.data)
    if tag and data.shape == tag.display.shape:
        volume = tag.on_own_grid(data)
        floating = volume.data.dtype == np.float32
        return volume if floating else volume.with_data(volume.data.astype(np.float32))
    origin = layer.source.parent.source.path if layer.source.parent else layer.source.path
    return _reread(layer.name, data, origin) if origin else _as_placed(layer, data)


def _reread(name: str, data: np.ndarray, path: str) -> Source:
    """Other readers lay the axes out their own way, so only the file can tell left from right."""
    refusal = f"The layer '{name}' came from another reader, so its left and right are unknown"
    try:
        ours = read_volume(path, "file").data
    except InputError as error:
        raise InputError(f"{refusal}, and its file cannot be read again. {error}") from error
    same = sorted(ours.shape) == sorted(data.shape) and np.isclose(
        np.nansum(ours, dtype=float), np.nansum(data, dtype=float), rtol=1e-4
    )
    require(same, f"{refusal}, and it differs from its file. Open the file with the Open button.")
    return StoredScan(path)


def _as_placed(layer: Any, data: np.ndarray) -> Volume:
    """A layer with no file behind it is taken to be where it appears on screen."""
    origin = np.array(layer.data_to_world((0, 0, 0)))
    steps = np.array([layer.data_to_world(unit) for unit in np.eye(3)]) - origin
    affine = np.eye(4)
    affine[:3] = np.column_stack([*steps, origin])[::-1]
    note = sides_unsure("It has no file, so its axes were taken as shown: S, A, R, in mm.")
    return Volume(
        data.astype(np.float32), checked_grid(data.shape, affine, f"'{layer.name}'"), (note,)
    )
