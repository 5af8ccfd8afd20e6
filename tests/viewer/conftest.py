from dataclasses import replace

import napari
import pytest
from napari.settings import get_settings
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox

from napari_bgadjust.viewer import tasks
from napari_bgadjust.viewer.orientation import set_radiological
from napari_bgadjust.viewer.plugin import open_panel
from napari_bgadjust.viewer.tag import INPUT, KEY, tag_of
from tests.scans import write_pair


class User:
    """Drives the real widgets of a real viewer. Only the system's dialogs are stood in for."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self.patch = viewer, qtbot, monkeypatch
        self.panel = open_panel(viewer)
        self.questions = []

    @property
    def analysis(self):
        return self.panel.session.analysis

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

    def select_row(self, row):
        table = self.panel.lesions.table
        where = table.visualRect(table.model().index(row, 1)).center()
        self.qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=where)


@pytest.fixture(scope="module")
def viewers(tmp_path_factory):
    """A module's tests share one window, on settings that are not the developer's own."""
    if not napari.settings._SETTINGS:
        get_settings(path=tmp_path_factory.mktemp("napari") / "settings.yaml")
    get_settings().application.confirm_close_window = False
    opened = []
    yield opened
    for viewer in opened:
        viewer.close()
    tasks.stop_all()


@pytest.fixture
def user(viewers, qtbot, monkeypatch, request):
    """Adding a dozen layers takes napari seconds, so the last test's stay, hidden and ownerless."""
    if not viewers:
        viewers.append(napari.Viewer())
        viewers[0].window.resize(1366, 768)
    viewer = viewers[0]
    viewer.theme, viewer.dims.ndisplay, viewer.dims.order = "dark", 2, range(viewer.dims.ndim)
    for layer in list(viewer.layers):
        tag = tag_of(layer)
        if (
            tag
            and tag.volume
            and tag.role != INPUT
            and not request.node.get_closest_marker("empty_viewer")
        ):
            layer.metadata = {KEY: replace(tag, shown=None)}
            if layer.visible:
                layer.visible = False
        else:
            viewer.layers.remove(layer)
    made = User(viewer, qtbot, monkeypatch)
    made.will_answer(False)
    set_radiological(viewer, False)
    yield made
    if viewer in napari.Viewer._instances:
        viewer.window.remove_dock_widget(made.panel)
    else:
        viewers.clear()
    tasks.stop_all()


@pytest.fixture
def fitted(user, tmp_path):
    user.choose_pair(write_pair(tmp_path))
    user.run()
    return user
