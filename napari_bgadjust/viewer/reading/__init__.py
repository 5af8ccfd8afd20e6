"""The reading layout: a result's pictures side by side, in place of napari's canvas."""
