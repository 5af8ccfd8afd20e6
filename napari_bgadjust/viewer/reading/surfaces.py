"""The lesions as smooth surfaces in a glass brain, on napari's 3-D canvas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap
from qtpy.QtCore import QObject
from scipy import ndimage

from ...imaging.resample import coarsened
from ...imaging.volume import Volume
from ...reporting.scene import COOL, OUTLINE, WARM
from ..session import Session
from ..tag import KEY, LayerData, Tag
from ..viewpoint import SURFACE

_PREFIX = "surface "
_LAMP = np.array([-1, 2, 3]) / np.sqrt(14)
_MOST = 200  # of each colour: a low threshold gives thousands


def surface_of(labels: Volume, ids: Sequence[int], fwhm_mm: float) -> tuple[np.ndarray, ...]:
    """Vertices (z, y, x) in mm, faces, and how light each vertex is under a lamp fixed to the head.

    Each id is cut at half its own height, so that smoothing loses none. napari's own lamp is
    behind the scene when the camera is turned as ours is.
    """
    from skimage.measure import marching_cubes

    boxes, grid = ndimage.find_objects(labels.data), labels.grid
    margin, meshes, count = np.ceil(fwhm_mm / grid.spacing).astype(int) + 1, [], 0
    for number in ids:
        part = labels.cropped(boxes[number - 1])
        inside = np.pad(part.data == number, np.column_stack([margin, margin]))
        smooth = Volume(inside, grid).blurred(fwhm_mm).data
        vertices, faces, normals, _ = marching_cubes(smooth, smooth.max() / 2)
        normals = normals @ np.linalg.inv(grid.affine[:3, :3])
        light = np.abs(normals @ _LAMP) / (np.linalg.norm(normals, axis=1) + 1e-9)
        meshes.append((part.grid.to_mm(vertices - margin)[:, ::-1], faces + count, light))
        count += len(vertices)
    return tuple(np.concatenate(parts) for parts in zip(*meshes, strict=True))


class Surfaces(QObject):
    """They come and go with the layout, and leave the other layers as they were."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._visible: list[Any] | None = None
        session.viewpoint.laid_out.connect(self._lay_out)
        session.settled.connect(self._fill)

    def _lay_out(self) -> None:
        viewer, wanted = self._session.viewer, self._session.viewpoint.layout == SURFACE
        if wanted and self._visible is None and (shown := self._session.shown):
            self._session.layers.flush()
            self._visible = [layer for layer in viewer.layers if layer.visible]
            self._session.layers.show_only([])
            viewer.dims.order, viewer.dims.ndisplay = range(viewer.dims.ndim), 3
            self._fill()
            viewer.reset_view()
            pictures = shown.pictures
            viewer.scene.camera.center = pictures.centre_mm[::-1]
            viewer.scene.camera.zoom = 0.85 * min(viewer.canvas.size) / pictures.size_mm.max()
        elif not wanted and self._visible is not None:
            self._clear()
            viewer.dims.ndisplay = 2
            self._session.layers.show_only(self._visible)
            self._visible = None

    def _clear(self) -> None:
        for role in self._session.layers.by_role():
            if role.startswith(_PREFIX):
                self._session.layers.remove(role)

    def _fill(self) -> None:
        shown = self._session.shown
        if self._visible is None or shown is None:
            return
        self._clear()
        result, parts = shown.result, []
        if shown.is_course:
            labels = result.volume("tumours", shown.visit)
            groups = {("tumours", OUTLINE): list(result.burden(shown.visit))}
        else:
            labels = result.volume("lesions")
            groups = {
                (f"{way}s", colour): [x.id for x in result.kept if x.direction == way]
                for way, colour in (("increase", WARM[0]), ("decrease", COOL[0]))
            }
        for (name, colour), ids in groups.items():
            if ids:
                mesh = surface_of(labels, ids[:_MOST], max(1.2 * result.grid.spacing.max(), 2))
                parts.append(self._layer(name, mesh, "surface", **_lit(colour)))
        coarse = coarsened(Volume(result.mask, result.grid), 4)
        brain = surface_of(coarse.with_data((coarse.data > 0.5).view(np.uint8)), [1], 8)
        parts.append(
            self._layer(
                "brain", brain, "surface", opacity=0.15, blending="additive", **_lit("#d0d4da")
            )
        )
        centre, reach = shown.pictures.centre_mm, shown.pictures.size_mm / 2
        ends = [  # not quite in one plane, in which napari could not cast a ray
            (centre + side * reach * np.eye(3)[axis] + (0, 0, axis))[::-1]
            for axis in range(2)
            for side in (-1, 1)
        ]
        text = {"string": list("LRPA"), "color": "grey", "size": 16}
        parts.append(
            self._layer(
                "sides",
                np.array(ends),
                "points",
                size=0,
                face_color="transparent",
                border_color="transparent",
                text=text,
            )
        )
        for part in parts:
            self._session.layers.put(part)

    def _layer(self, name: str, data: Any, kind: str, **style: Any) -> LayerData:
        assert self._session.shown is not None
        tag = Tag(_PREFIX + name, self._session.shown.rows.display, None, self._session.shown)
        return (
            data,
            {"name": f"{name} (3-D)", "metadata": {KEY: tag}, "units": ("mm",) * 3, **style},
            kind,
        )


def _lit(colour: str) -> dict[str, Any]:
    shades = Colormap(["black", colour, "white"], controls=[0, 0.8, 1], name=f"bgadjust {colour}")
    return {"colormap": shades, "contrast_limits": (-0.5, 1.25), "shading": "none"}
