"""The live controls that decide what counts as a lesion."""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from ...detection.finder import LOWEST_PROBABILITY
from ...detection.thresholds import DEFAULT_VALUES, LOWEST_Z
from ...reporting.description import threshold_text
from ...results.cautions import BY_CHANCE
from ..session import Session
from ..widgets import Banner, Choice, Slider, checkbox, label, row, stack, tipped

_RULES = {
    "probability": "MRF probability",
    "fwe": "Corrected per lesion",
    "z": "z",
    "fdr": "FDR",
    "bonferroni": "Bonferroni",
    "significance": "T2 and FLAIR",
}
_DIRECTIONS = {"both": "Both", "increase": "Increase", "decrease": "Decrease"}
_Z = np.array([LOWEST_Z, 4, 6, 10]), (0.01, 1000)
_P = np.geomspace(1e-4, 0.25, 9), (1e-8, 0.999)
_SMALL_P = np.geomspace(1e-7, 0.02, 15), (1e-8, 0.499)
# Each slider's field, name, tip and scale.
_SLIDERS: dict[str, list[tuple[str, str, str, tuple]]] = {
    "fwe": [
        (
            "cluster_z",
            "Outline at z",
            "Lesions are outlined where |z|, at the scale that shows them best, is at least this.",
            _Z,
        ),
        (
            "value",
            "Corrected p",
            "The chance that the background alone gives even one such lesion in the whole brain. "
            "Weaker ones are listed as possible.",
            _P,
        ),
    ],
    "z": [
        (
            "value",
            "z",
            "Show voxels whose |z| is at least this. Nothing corrects for their number.",
            _Z,
        )
    ],
    "fdr": [("value", "FDR q", "The share of the voxels shown that may be false, on average.", _P)],
    "bonferroni": [
        ("value", "Corrected p", "The chance that even one voxel shown is false. It is strict.", _P)
    ],
    "probability": [
        (
            "value",
            "Probability",
            "Show voxels at least this likely to have changed.",
            (np.array([LOWEST_PROBABILITY, 0.5, 0.99]), (0.001, 0.999999)),
        ),
    ],
    "significance": [
        ("value", "FLAIR p", "How rarely white matter is this bright on FLAIR.", _SMALL_P),
        ("t2_value", "T2 p", "How rarely white matter is this bright on T2.", _SMALL_P),
    ],
}
_SWITCHES = {
    "fwe": (
        "trim_spill",
        "Leave out the blur around strong lesions",
        "The scanner's blur makes a strong lesion look larger. This outlines it nearer its "
        "true edge.",
    ),
    "significance": (
        "use_atlas",
        "Use the atlas",
        "Look harder inside white matter, and drop small bright spots outside it.",
    ),
}


class ThresholdControls(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.rule = Choice("How lesions are told from noise. Changing it never refits.")
        self.direction = Choice(
            "Which changes to look for. One direction is tested one-sided.", _DIRECTIONS
        )
        self.sliders, self.volume = (Slider(), Slider()), Slider()
        self.switch = checkbox("", "")
        self.equivalent = tipped(
            label(), "The same threshold as a z and as an uncorrected p-value."
        )
        self.count = tipped(label(), "What the threshold leaves.")
        self.count.setStyleSheet("font-weight: bold; font-size: 11pt")
        self.sensitivity = tipped(label(), "The map of it is under More maps, in step 4.")
        self.movement = tipped(label(), "It is not listed as lesions. Its maps are in step 4.")
        self.caution = Banner()
        parts = row(self.rule, self.direction, stretch=0), *self.sliders, self.volume, self.switch
        said = self.equivalent, self.count, self.movement, self.sensitivity, self.caution
        stack(self, *parts, *said, stretch=self.count).setContentsMargins(0, 0, 0, 0)
        self.direction.setMinimumContentsLength(8)

        self.rule.currentIndexChanged.connect(self._rule_chosen)
        self.direction.currentIndexChanged.connect(self._direction_chosen)
        self.switch.clicked.connect(self._switched)
        for slider in (*self.sliders, self.volume):
            slider.moved.connect(self._moved)
        session.loaded.connect(self._show)
        session.ticked.connect(self._tick)
        session.settled.connect(self._settle)

    def _show(self) -> None:
        if (analysis := self._session.analysis) is None:
            return
        threshold = analysis.threshold
        self.rule.offer({rule: _RULES[rule] for rule in analysis.finder.rules}, threshold.rule)
        self.direction.offer(_DIRECTIONS, threshold.direction)
        self.direction.setEnabled(analysis.signed)
        specs = _SLIDERS[threshold.rule]
        for slider, (field, name, tip, (stops, limits)) in zip(self.sliders, specs, strict=False):
            slider.configure(name, tip, stops, limits, getattr(threshold, field))
        self.sliders[1].setVisible(len(specs) > 1)
        stops = np.array([0, 0.1, 0.5, 2, 10])
        tip = "Hide lesions smaller than this, in millilitres."
        self.volume.configure("At least (mL)", tip, stops, (0, 1e4), threshold.min_volume_ml)
        self.switch.setVisible(threshold.rule in _SWITCHES)
        if threshold.rule in _SWITCHES:
            field, name, tip = _SWITCHES[threshold.rule]
            tipped(self.switch, tip).setText(name)
            self.switch.setChecked(getattr(threshold, field))

    def _change(self, **changes: Any) -> None:
        self._session.set_threshold(replace(self._session.result.threshold, **changes))

    def _rule_chosen(self) -> None:
        self._change(rule=self.rule.value, value=DEFAULT_VALUES[self.rule.value])
        self._show()

    def _direction_chosen(self) -> None:
        self._change(direction=self.direction.value)

    def _switched(self, on: bool) -> None:
        self._change(**{_SWITCHES[self.rule.value][0]: on})

    def _moved(self) -> None:
        specs = zip(_SLIDERS[self.rule.value], self.sliders, strict=False)
        self._change(
            min_volume_ml=self.volume.value, **{spec[0]: slider.value for spec, slider in specs}
        )

    def _tick(self) -> None:
        analysis = self._session.result
        selection = analysis.selection
        volume = len(selection.rows) * analysis.grid.voxel_ml
        self.count.setText(f"{analysis.tally(len(selection), volume)}.")
        self.equivalent.setText(threshold_text(analysis, brief=True))

    def _settle(self) -> None:
        if analysis := self._session.analysis:
            self._tick()
            self.count.setText(analysis.summary)
            weak = [x.text for x in analysis.all_findings if x.code == BY_CHANCE]
            self.caution.say(" ".join(weak), "warning")
            self.movement.setText(analysis.movement)
            self.movement.setVisible(bool(analysis.movement))
            self.sensitivity.setText(analysis.sensitivity)
            self.sensitivity.setVisible(bool(analysis.sensitivity) and not weak)
