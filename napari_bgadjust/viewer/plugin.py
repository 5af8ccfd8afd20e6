"""The reader, writer and sample that napari's manifest names.

napari asks the reader about every file that is opened, so deciding imports nothing heavy.
"""

from collections.abc import Callable
from operator import methodcaller
from pathlib import Path
from typing import Any

from ..errors import require
from ..imaging.formats.sniff import files_under, is_for_nibabel, is_nrrd, looks_like_dicom
from ..progress import Progress
from ..sample import sample_scans
from ..storage.folder import holds_cohort, replacing_file, results_folder
from .loading import load_analysis_code
from .tag import KEY, LayerData

PLUGIN, WIDGET = "napari-bgadjust", "Compare brain scans"
_HANDLED: list[Any] = [(None,)]  # how a reader tells napari that it has no layers to add


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    return read if all(_is_ours(Path(name)) for name in _listed(path)) else None


def read(path: str | list[str]) -> list[LayerData]:
    load_analysis_code()
    from .inputs import read_layers
    from .results import saved_layers

    layers: list[LayerData] = []
    notes: list[str] = []
    for name in _listed(path):
        if folder := results_folder(Path(name)):
            if holds_cohort(folder):
                _with_panel(methodcaller("open", [folder]))
                return _HANDLED
            layers += saved_layers(folder)[1]
        else:
            found, told = read_layers(Path(name), Progress())
            layers, notes = layers + found, notes + told
    _with_panel(lambda panel: notes and panel.message.say("\n".join(notes), "warning"))
    return layers


def sample_layers() -> list[LayerData]:
    return read([str(path) for path in sample_scans().values()])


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


def _is_ours(path: Path) -> bool:
    if results_folder(path):
        return True
    if path.is_dir():
        return path.suffix != ".zarr" and any(map(looks_like_dicom, files_under(path)))
    return is_for_nibabel(path) or is_nrrd(path) or looks_like_dicom(path)
