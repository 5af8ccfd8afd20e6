"""Step 2: how the background is fitted."""

import re
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, LineEdit, SpinBox
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QWidget
from superqt import QCollapsible

from ...errors import InputError
from ...results.catalogue import COMPARE, FOLLOW, KINDS
from ..session import Session
from ..viewpoint import LAYERS
from ..widgets import EitherDecimalMark, Slider, checkbox, column, stack, tipped, titled
from .criteria import CriteriaControls
from .fit_controls import advanced_controls, basic_controls

if TYPE_CHECKING:
    from ...results.settings import Settings


def _form(controls: list[Any]) -> QWidget:
    return column(
        *(c.native if isinstance(c, CheckBox) else titled(c.label, c.native) for c in controls)
    )


class FitStep(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._kind = session, COMPARE
        basic, advanced = basic_controls(), advanced_controls()
        self.fields = {control.name: control for control in (*basic, *advanced)}
        for control in self.fields.values():
            if isinstance(control, FloatSpinBox):
                EitherDecimalMark(control.native)
            elif isinstance(control, LineEdit):
                control.native.setPlaceholderText("Default")
        self.advanced = QCollapsible(
            "Advanced settings…", expandedIcon=QIcon(), collapsedIcon=QIcon()
        )
        tipped(self.advanced.toggleButton(), "Settings that seldom need changing.")
        self.advanced.addWidget(_form(advanced))
        self.advanced.layout().setContentsMargins(0, 0, 0, 0)

        tip = "Colour the voxels that are less typical of their tissue than this share of it."
        self.outliers = checkbox("Show outliers of the fit", tip, self._show_outliers)
        self.level = Slider()
        self.level.configure(
            "Confidence", tip, np.array([0.5, 0.8, 0.95, 0.99, 0.999, 0.9999]), (0, 0.999999), 0.95
        )
        self.level.moved.connect(self._level_moved)
        self.criteria = CriteriaControls(session)
        self.criteria.hide()
        stack(self, self.criteria, _form(basic), self.outliers, self.level, self.advanced)
        self.outliers.setEnabled(False)
        self.level.setEnabled(False)
        session.loaded.connect(self._loaded)

    def set_kind(self, kind: str) -> None:
        self._kind = KINDS[kind]
        self.criteria.setVisible(self._kind is FOLLOW)
        for name, field in self.fields.items():
            field.enabled = name not in self._kind.unused_settings
        self.fields["trim"].value, self.fields["mrf"].value = self._kind.trim, self._kind.mrf

    def settings(self, aligned: bool) -> "Settings":
        from ...results.assignments import with_assignments
        from ...results.settings import Settings

        fields = {name: field for name, field in self.fields.items() if field.enabled}
        texts = {n: f.value.strip() for n, f in fields.items() if isinstance(f, LineEdit)}
        values: dict[str, Any] = {
            name: round(field.value, 6) if isinstance(field, FloatSpinBox) else field.value
            for name, field in fields.items()
            if name not in texts
        }
        if values.get("trim") == self._kind.trim:
            values.pop("trim", None)
        typed = [f"{name}={text.replace(',', '.')}" for name, text in texts.items() if text]
        try:
            return with_assignments(self._kind.name, Settings(aligned=aligned, **values), typed)
        except InputError as error:  # call each box what the panel calls it
            message = str(error)
            for name in texts:
                message = re.sub(rf"(for|setting) {name}\b", rf"\1 {fields[name].label}", message)
            raise InputError(message) from None

    def show_settings(self, settings: "Settings") -> None:
        defaults = type(settings)()
        for name, field in self.fields.items():
            value = getattr(settings, name)
            if isinstance(field, LineEdit):
                parts = value if isinstance(value, tuple) else (value,)
                field.value = "" if value == getattr(defaults, name) else "-".join(map(str, parts))
            elif isinstance(field, SpinBox | FloatSpinBox):
                value = self._kind.trim if value is None else value
                field.value = min(max(value, field.min), field.max)
            else:
                field.value = value

    def _loaded(self) -> None:
        analysis = self._session.analysis
        available = analysis is not None and "confidence" in analysis.maps
        self.outliers.setChecked(False)
        self.outliers.setEnabled(available)
        self.level.setEnabled(available)

    def _level_moved(self) -> None:
        self.outliers.setChecked(True)
        self._show_outliers(True)

    def _show_outliers(self, visible: bool) -> None:
        from ..results import outlier_layer

        session = self._session
        if not visible:
            session.layers.later(partial(session.layers.remove, "confidence"))
        elif session.shown:
            if (layer := session.layers.get("confidence")) is None:
                layer = session.layers.put(outlier_layer(session.shown))
                session.viewpoint.lay_out(LAYERS)
            layer.contrast_limits = (self.level.value, 1)
