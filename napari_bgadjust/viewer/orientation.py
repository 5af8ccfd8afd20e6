"""Anatomical planes, and marks for the patient's sides that follow whatever the camera does.

Our layers' last three axes run towards S, A and R.
"""

import weakref
from typing import TYPE_CHECKING, Any

from napari.components.overlays import TextOverlay

from .tag import tag_of

if TYPE_CHECKING:
    import napari

PLANES = {"axial": (0, 1, 2), "coronal": (1, 0, 2), "sagittal": (2, 0, 1)}

_ENDS = ("IS", "PA", "LR")
_PLACES = ("middle_left", "middle_right", "bottom_center", "top_center")


def install(viewer: "napari.Viewer") -> None:
    """Turn the picture upright and mark it, once one of our layers is there.

    The marks stay when the panel is closed.
    """
    overlays = viewer.canvas.overlays
    if f"bgadjust_{_PLACES[0]}" in overlays or not any(map(tag_of, viewer.layers)):
        return
    for place in _PLACES:
        overlays[f"bgadjust_{place}"] = TextOverlay(
            position=place, font_size=13, gridded=True, box=True
        )
    overlays.scale_bar.visible = True
    set_radiological(viewer, is_radiological(viewer))
    alive = weakref.ref(viewer)

    def update(_event: Any = None) -> None:
        if (still := alive()) is not None:
            _mark(still)

    events = viewer.dims.events, viewer.layers.events, viewer.scene.camera.events
    for emitter in (
        events[0].order,
        events[0].ndisplay,
        events[1].inserted,
        events[1].removed,
        events[2].orientation,
    ):
        emitter.connect(update)
    viewer.layers.events.connect(lambda event: update() if event.type == "visible" else None)
    update()


def set_radiological(viewer: "napari.Viewer", radiological: bool) -> None:
    """Depth turns with it, so that a 3-D view is never a mirror image."""
    camera = viewer.scene.camera
    camera.orientation = ("away", "up", "left") if radiological else ("towards", "up", "right")


def is_radiological(viewer: "napari.Viewer") -> bool:
    return viewer.scene.camera.orientation2d[1] == "left"


def set_plane(viewer: "napari.Viewer", plane: str) -> None:
    extra = viewer.dims.ndim - 3
    if extra >= 0:
        viewer.dims.ndisplay = 2
        viewer.dims.order = (*range(extra), *(extra + axis for axis in PLANES[plane]))
        viewer.fit_to_view()


def shown_axes(viewer: "napari.Viewer") -> tuple[int, ...] | None:
    """Which of (z, y, x) run through the screen, down or up it, and across it; None if unclear."""
    dims = viewer.dims
    axes = tuple(axis - (dims.ndim - 3) for axis in dims.order[-3:])
    return axes if dims.ndisplay == 2 and sorted(axes) == [0, 1, 2] else None


def side_letters(viewer: "napari.Viewer") -> str:
    """The letters for the left, right, bottom and top of our layers; none in 3-D."""
    if not (axes := shown_axes(viewer)):
        return ""
    vertical, horizontal = viewer.scene.camera.orientation2d
    across, up = _ENDS[axes[2]], _ENDS[axes[1]]
    return (across if horizontal == "right" else across[::-1]) + (
        up if vertical == "up" else up[::-1]
    )


def _mark(viewer: "napari.Viewer") -> None:
    """Another reader's layer may lie any way round, so while one shows there are no marks."""
    visible = [layer for layer in viewer.layers if layer.visible]
    foreign = any(layer.source.path and not tag_of(layer) for layer in visible)
    letters = side_letters(viewer) if any(map(tag_of, visible)) and not foreign else ""
    for index, place in enumerate(_PLACES):
        overlay = viewer.canvas.overlays[f"bgadjust_{place}"]
        overlay.text, overlay.visible = letters[index : index + 1], bool(letters)
