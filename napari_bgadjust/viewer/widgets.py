"""Small parts that the steps share. Every control takes a tooltip."""

from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QLocale, QObject, Qt, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QMenu,
    QMessageBox,
    QPushButton,
    QScrollArea,
    QSlider,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QVBoxLayout,
    QWidget,
)

_TONES = {
    "good": "0, 158, 115",
    "warning": "230, 159, 0",
    "error": "213, 60, 40",
    "info": "128, 128, 128",
}
_STEPS = 400
LABEL_WIDTH = 104


def tipped(widget: Any, tip: str) -> Any:
    widget.setToolTip(f"<p>{tip}</p>")  # as rich text, so that it wraps
    return widget


def button(text: str, tip: str, action: Callable[..., Any]) -> QPushButton:
    made = tipped(QPushButton(text), tip)
    made.clicked.connect(action)
    return made


def menu_button(text: str, tip: str, actions: Mapping[str, Callable[..., Any]]) -> QPushButton:
    made = tipped(QPushButton(text), tip)
    menu = QMenu(made)
    for name, action in actions.items():
        menu.addAction(name, action)
    made.setMenu(menu)
    made.setStyleSheet("QPushButton::menu-indicator { width: 0 }")
    return made


def confirm(parent: Any, question: str) -> bool:
    yes, cancel = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.Cancel
    return bool(QMessageBox.question(parent, "bgadjust", question, yes | cancel, cancel) == yes)


def facts_table(rows: Iterable[tuple[str, str]]) -> str:
    """Names and values as rich text, in which neither can turn into markup."""
    cells = (f"<tr><th align='left'>{escape(n)}</th><td>{escape(v)}</td></tr>" for n, v in rows)
    return f"<table cellspacing='3'>{''.join(cells)}</table>"


def checkbox(text: str, tip: str, action: Callable[..., Any] | None = None) -> QCheckBox:
    made = tipped(QCheckBox(text), tip)
    if action:
        made.toggled.connect(action)
    return made


def label(text: str = "") -> QLabel:
    """Wrapped plain text: a file's name or a note can never turn into markup."""
    made = QLabel(text)
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setWordWrap(True)
    return made


def row(*parts: QWidget | str, stretch: int | None = None) -> QWidget:
    """Side by side; the part at `stretch` takes the spare width."""
    made = QWidget()
    layout = QHBoxLayout(made)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for index, part in enumerate(parts):
        layout.addWidget(QLabel(part) if isinstance(part, str) else part, int(index == stretch))
    return made


def titled(title: str, control: QWidget) -> QWidget:
    """A control after its name, in line with the others."""
    name = label(title)
    name.setFixedWidth(LABEL_WIDTH)
    name.setToolTip(control.toolTip())
    return row(name, control, stretch=1)


def column(*parts: QWidget) -> QWidget:
    made = QWidget()
    stack(made, *parts, stretch=made).setContentsMargins(0, 0, 0, 0)
    return made


def stack(widget: QWidget, *parts: QWidget, stretch: QWidget | None = None) -> QVBoxLayout:
    """Lay parts down a widget; `stretch`, or else empty space, takes the spare height."""
    layout = QVBoxLayout(widget)
    layout.setContentsMargins(4, 4, 4, 4)
    layout.setSpacing(4)
    for part in parts:
        layout.addWidget(part, int(part is stretch))
    if stretch is None:
        layout.addStretch(1)
    return layout


def scrolling(widget: QWidget | None = None) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    if widget is not None:
        area.setWidget(widget)
    return area


class Choice(QComboBox):
    """A drop-down list of values, shown by their labels. It never widens the panel."""

    def __init__(self, tip: str, labels: Mapping[Any, str] | None = None) -> None:
        super().__init__()
        tipped(self, tip)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(4)
        self._values: list[Any] = []
        self.offer(labels or {})

    @property
    def value(self) -> Any:
        return self._values[self.currentIndex()] if self.currentIndex() >= 0 else None

    def has(self, value: Any) -> bool:
        return value in self._values

    def choose(self, value: Any) -> None:
        self.setCurrentIndex(self._values.index(value))

    def offer(self, labels: Mapping[Any, str], value: Any = None) -> None:
        """Replace the list without a signal, showing `value` if it is there."""
        self.blockSignals(True)
        self.clear()
        self._values = list(labels)
        self.addItems(list(labels.values()))
        if value in self._values:
            self.choose(value)
        self.blockSignals(False)

    def paintEvent(self, _event: Any) -> None:
        """A long name loses its middle, because two scans' names often differ only at the end."""
        option, box = QStyleOptionComboBox(), QStyle.ComplexControl.CC_ComboBox
        self.initStyleOption(option)
        field = self.style().subControlRect(
            box, option, QStyle.SubControl.SC_ComboBoxEditField, self
        )
        option.currentText = self.fontMetrics().elidedText(
            option.currentText, Qt.TextElideMode.ElideMiddle, field.width()
        )
        with QStylePainter(self) as painter:
            painter.drawComplexControl(box, option)
            painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)


class Banner(QLabel):
    """A message on a tinted ground that reads in light and dark themes. Hidden when empty."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMinimumWidth(1)
        self.tone = ""
        self.say("", "info")

    def say(self, text: str, tone: str) -> None:
        self.setText(text)
        self.setVisible(bool(text))
        if tone == self.tone:  # a style sheet is slow to apply
            return
        self.tone, rgb = tone, _TONES[tone]
        self.setStyleSheet(
            "QLabel "
            f"{{ background: rgba({rgb}, 60); border-left: 4px solid rgb({rgb}); padding: 4px; "
            "font-size: 9pt }"
        )


class EitherDecimalMark(QObject):
    """Makes a number box take a comma or a point. Qt would skip one of them, and read 0,5 as 5."""

    def __init__(self, box: QDoubleSpinBox) -> None:
        super().__init__(box)
        locale = box.locale()
        locale.setNumberOptions(
            QLocale.NumberOption.OmitGroupSeparator | QLocale.NumberOption.RejectGroupSeparator
        )
        box.setLocale(locale)
        box.installEventFilter(self)

    def eventFilter(self, box: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.KeyPress or event.text() not in (",", "."):
            return False
        box.findChild(QLineEdit).insert(box.locale().decimalPoint())
        return True


class _Number(QDoubleSpinBox):
    def textFromValue(self, value: float) -> str:
        return self.locale().toString(value, "f", self.decimals()).rstrip("0").rstrip(".,") or "0"


class Slider(QWidget):
    """A slider beside a box in which any exact value can be typed."""

    moved = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.name, self.slider, self.box = QLabel(), QSlider(Qt.Orientation.Horizontal), _Number()
        self.name.setFixedWidth(LABEL_WIDTH)
        self.slider.setRange(0, _STEPS)
        self.box.setDecimals(8)
        EitherDecimalMark(self.box)
        self.box.setKeyboardTracking(False)
        self.box.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        self.box.setStyleSheet("padding: 1px 2px; min-width: 72px; max-width: 72px")
        self._stops = np.zeros(_STEPS + 1)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for part in (self.name, self.slider, self.box):
            layout.addWidget(part)
        self.slider.valueChanged.connect(self._slid)
        self.box.valueChanged.connect(self._typed)

    @property
    def value(self) -> float:
        return self.box.value()

    def configure(
        self, name: str, tip: str, stops: np.ndarray, limits: tuple[float, float], value: float
    ) -> None:
        """`stops` are a few rising values, spread evenly along the slider."""
        self.name.setText(name)
        for part in (self.name, self.slider, self.box):
            tipped(part, tip)
        places = np.linspace(0, len(stops) - 1, _STEPS + 1)
        self._stops = np.interp(places, np.arange(len(stops)), stops)
        self.box.blockSignals(True)
        self.box.setRange(*limits)
        self.box.setValue(value)
        self.box.blockSignals(False)
        self._follow()

    def _slid(self, position: int) -> None:
        value = self._stops[position]
        self.box.blockSignals(True)
        self.box.setValue(round(value, 4) if 0.99 < value < 1 else float(f"{value:.3g}"))
        self.box.blockSignals(False)
        self.moved.emit()

    def _typed(self) -> None:
        self._follow()
        self.moved.emit()

    def _follow(self) -> None:
        self.slider.blockSignals(True)
        self.slider.setValue(int(np.abs(self._stops - self.value).argmin()))
        self.slider.blockSignals(False)
