import gc

import napari
import numpy as np
import pytest
from napari.settings import get_settings
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

from napari_bgadjust.viewer import layers, panel, tasks
from napari_bgadjust.viewer.orientation import set_radiological
from napari_bgadjust.viewer.plugin import open_panel
from napari_bgadjust.viewer.results import prepare
from napari_bgadjust.viewer.window import main_window
from tests.scans import write_pair

LEFT = Qt.MouseButton.LeftButton


class User:
    """Drives the real widgets of a real viewer. Only the system's dialogs are stood in for."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self.patch = viewer, qtbot, monkeypatch
        self.panel = open_panel(viewer)
        self.questions = []

    @property
    def analysis(self):
        return self.panel.session.result

    @property
    def lesions(self):
        return self.panel.results.lesions

    @property
    def reviewer(self):
        return self.panel.results.reviewer

    @property
    def canvas(self):
        return self.panel.results.view.canvas

    @property
    def viewpoint(self):
        return self.panel.session.viewpoint

    def cells(self, name):
        model = self.reviewer.model
        return [
            model.index(row, model.columns.index(name)).data() for row in range(model.rowCount())
        ]

    def show(self, result):
        """As if it had just been fitted."""
        self.panel.session._show(prepare(result))
        self.qtbot.wait(20)

    def press(self, *keys, modifier=Qt.KeyboardModifier.NoModifier):
        window = main_window(self.viewer)
        QApplication.setActiveWindow(window)  # there is no window manager to do it
        for key in keys:
            self.qtbot.keyClick(QApplication.focusWidget() or window, key, modifier)

    def lay_out(self, layout):
        choice = self.panel.view.layout_choice
        choice.choose(layout)
        choice.activated.emit(choice.currentIndex())
        self.qtbot.wait(20)

    def drag(self, *points, row=0, pane=-1, button=LEFT):
        """Through points (x, y, z) of the reading view. One alone is a click."""
        frame = self.canvas.sheet().frames[row][pane]
        first, *rest = (
            QPoint(*frame.to_pixels(np.array(mm)).astype(int).tolist()) for mm in points
        )
        self.qtbot.mousePress(self.canvas, button, pos=first)
        for pixel in map(QPointF, rest):
            move = (
                QEvent.Type.MouseMove,
                pixel,
                pixel,
                button,
                button,
                Qt.KeyboardModifier.NoModifier,
            )
            QApplication.sendEvent(self.canvas, QMouseEvent(*move))
        self.qtbot.mouseRelease(self.canvas, button, pos=[first, *rest][-1])

    def layer(self, role):
        return self.panel.session.layers.get(role)

    def click(self, widget):
        assert widget.isEnabled()
        centre = widget.rect().center()
        if widget.isCheckable() and not widget.inherits("QPushButton"):
            centre.setX(8)
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton, pos=centre)

    def type_into(self, box, text):
        box.selectAll()
        self.qtbot.keyClicks(box, text)
        self.qtbot.keyClick(box, Qt.Key.Key_Return)

    def wait(self):
        self.qtbot.waitUntil(lambda: not self.panel.session.runner.busy, timeout=120_000)
        self.qtbot.wait(20)

    def settle(self):
        self.qtbot.wait(450)

    def will_pick(self, path):
        self.patch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
        self.patch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(path)], ""))
        self.patch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        self.patch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))

    def will_answer(self, yes):
        answer = QMessageBox.StandardButton.Yes if yes else QMessageBox.StandardButton.Cancel
        self.patch.setattr(
            QMessageBox, "question", lambda *a: self.questions.append(a[2]) or answer
        )

    def open(self, role, path):
        self.will_pick(path)
        scans = self.panel.scans
        button = scans.own_templates if role == "templates" else scans.pickers[role].open
        button.menu().actions()[int(path.is_dir())].trigger()
        self.wait()

    def choose_pair(self, paths):
        for role, path in zip(("pre", "post", "templates"), paths, strict=True):
            self.open(role, path)
        self.panel.scans.aligned.setChecked(True)

    def run(self):
        self.click(self.panel.run)
        self.wait()
        assert self.panel.message.tone != "error", self.panel.message.text()

    def select_row(self, row, modifier=Qt.KeyboardModifier.NoModifier):
        table = self.reviewer.table
        where = table.visualRect(table.model().index(row, 1)).center()
        self.qtbot.mouseClick(table.viewport(), LEFT, modifier, where)

    def save_to(self, folder):
        self.will_pick(folder)
        self.click(self.panel.save.save)
        self.wait()


@pytest.fixture(scope="session")
def viewers(tmp_path_factory):
    """The tests share one window, on settings that are not the developer's own."""
    if not napari.settings._SETTINGS:
        get_settings(path=tmp_path_factory.mktemp("napari") / "settings.yaml")
    get_settings().application.confirm_close_window = False
    opened = []
    yield opened
    for viewer in opened:
        viewer.close()
    tasks.stop_all()


@pytest.fixture
def user(viewers, qtbot, monkeypatch, tmp_path_factory):
    monkeypatch.setenv("BGADJUST_HOME", str(tmp_path_factory.mktemp("home")))
    monkeypatch.setattr(panel, "warm_up", lambda: None)
    monkeypatch.setattr(layers, "_BETWEEN_MS", 10**6)  # napari is slow over each, so only if asked
    monkeypatch.setattr(layers, "_IDLE_MS", 10**6)
    if not viewers:
        viewers.append(napari.Viewer())
        viewers[0].window.resize(1366, 768)
        gc.freeze()  # or every collection would go through all of napari
    viewer = viewers[0]
    viewer.theme, viewer.dims.ndisplay, viewer.dims.order = "dark", 2, range(viewer.dims.ndim)
    made = User(viewer, qtbot, monkeypatch)
    made.will_answer(False)
    set_radiological(viewer, False)
    yield made
    if viewer in napari.Viewer._instances:
        guard = made.panel.session.guard
        made.panel.session.layers._waiting.clear()
        viewer.window.remove_dock_widget(made.panel)
        guard.watch(None)
        viewer.layers.clear()
    else:
        viewers.clear()
    tasks.stop_all()


@pytest.fixture
def fitted(user, tmp_path):
    user.choose_pair(write_pair(tmp_path))
    user.run()
    return user


@pytest.fixture
def reader(user, analysis):
    """With the small pair's result on screen."""
    user.show(analysis)
    return user
