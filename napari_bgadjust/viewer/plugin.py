"""The reader, writer and sample that napari's manifest names."""

from collections.abc import Callable
from operator import methodcaller
from pathlib import Path
from typing import Any

from ..errors import require
from ..progress import Progress
from ..sample import sample_scans, sample_visits
from ..storage.folder import holds_cohort, replacing_file, results_folder
from .loading import load_analysis_code
from .opening import is_ours
from .tag import KEY, LayerData, open_files

PLUGIN, WIDGET = "napari-bgadjust", "Compare brain scans"
_HANDLED: list[Any] = [(None,)]  # how a reader tells napari that it has no layers to add


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    return read if all(is_ours(Path(name)) for name in _listed(path)) else None


def read(path: str | list[str]) -> list[LayerData]:
    load_analysis_code()
    import napari

    from .inputs import read_all
    from .results import saved_layers

    paths, viewer = [Path(name) for name in _listed(path)], napari.current_viewer()
    folders = [folder for folder in map(results_folder, paths) if folder]
    if cohort := next(filter(holds_cohort, folders), None):
        _with_panel(methodcaller("open", [cohort]))
        return _HANDLED
    # napari calls once for each file that is dropped, and a series has hundreds.
    known = open_files(viewer.layers) if viewer else set()
    layers, notes = read_all([x for x in paths if not results_folder(x)], Progress(), known)
    layers += [layer for folder in folders for layer in saved_layers(folder)[1]]
    _with_panel(lambda panel: notes and panel.message.say("\n".join(notes), "warning"))
    return layers or _HANDLED


def sample_layers() -> list[LayerData]:
    _with_panel(lambda panel: panel.scans.task.choose("compare"))
    return read([str(path) for path in sample_scans().values()])


def sample_visit_layers() -> list[LayerData]:
    _with_panel(lambda panel: panel.scans.task.choose("follow"))
    return read([str(path) for path in sample_visits()])


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """One of our layers as NIfTI, on the grid of the scan that it came from."""
    load_analysis_code()
    from ..imaging.files import write_volume

    tag = attributes["metadata"].get(KEY)
    require(
        tag and data.shape == tag.display.shape,
        "Only layers that bgadjust made can be saved as NIfTI: others have no place in the "
        "patient.",
    )
    target = Path(path if path.lower().endswith((".nii", ".nii.gz")) else f"{path}.nii.gz")
    with replacing_file(target) as temporary:
        write_volume(tag.on_own_grid(data), temporary)
    return [str(target)]


def open_panel(viewer: Any) -> Any:
    """The viewer's panel, which is opened if it is not yet."""
    return viewer.window.add_plugin_dock_widget(PLUGIN, WIDGET)[1]


def _with_panel(action: Callable[..., Any]) -> None:
    """Without the panel, a dropped scan would lie upside down with no marks for left and right."""
    import napari

    if (viewer := napari.current_viewer()) is not None:
        action(open_panel(viewer))


def _listed(path: str | list[str]) -> list[str]:
    return path if isinstance(path, list) else [path]
