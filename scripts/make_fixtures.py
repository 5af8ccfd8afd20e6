"""Save a small result of every kind in today's format: python -m scripts.make_fixtures

Run it once for each new format version. A released version's fixtures must never be made again.
"""

import re
from dataclasses import replace

import numpy as np
from nibabel.affines import from_matvec

from napari_bgadjust import Analysis, Course, classify, compare, follow, segment
from napari_bgadjust.detection.review import ADD
from napari_bgadjust.imaging.resample import coarsened
from napari_bgadjust.imaging.volume import Grid, Volume
from napari_bgadjust.simulate.phantom import make_phantom
from napari_bgadjust.storage.migrations import FORMAT_VERSION
from tests.scans import GROWN, small_brain, small_course, small_pair, three_contrasts

from .bootstrap import ROOT

_GRID = Grid((18, 21, 18), from_matvec(np.eye(3) * 6, [-52.5, -70, -40]))


def results() -> dict[str, Analysis | Course]:
    pair, phantom = small_pair(grid=_GRID), make_phantom(1, spacing_mm=7)
    plain = compare(**pair)
    reviewed = plain.judged(1, "accepted", possible=True).judged(2, "rejected", "an artefact")
    drawn = (_GRID.distance_from(GROWN) < 12).astype(np.uint8)
    review = replace(reviewed.review, corrections=ADD * drawn, regions=drawn)
    visit = three_contrasts()[0]
    visit |= {role: coarsened(visit[role], 6) for role in ("t1", "t2", "flair")}
    course = follow(**small_course(grid=_GRID), days=[0, 90, 180]).judged(2, "rejected", "a vein")
    redrawn = replace(course.review, redrawn={2: ADD * drawn}, regions=drawn)
    (head, own), rng = small_brain(6), np.random.default_rng(0)
    lesion = 1 - 0.5 * head.ball((30, -12, 24), 20)
    widened = head.scan(rng), head.scan(rng, head.widening(5), carried=lesion)
    return {
        "compare-warped": compare(*widened, **own),
        "follow-reviewed": course.with_review(redrawn).labelled("Zoë's case", radiological=True),
        "compare-reviewed": replace(reviewed, review=review),
        "compare-atlas": compare(phantom.pre, phantom.post, anatomy=phantom.post),
        "compare-potts": compare(**pair, mrf="potts"),
        "compare-adaptive": compare(**pair, mrf="adaptive"),
        "segment": segment(**visit),
        "segment-potts": segment(**visit, mrf="potts"),
        "classify-adaptive": classify(plain.image("z")),
        "classify-potts": classify(plain.image("z"), mrf="potts", tumour=Volume(drawn, _GRID)),
    }


if __name__ == "__main__":
    for name, analysis in results().items():
        analysis.save(folder := ROOT / "tests" / "storage" / f"version_{FORMAT_VERSION}" / name)
        page = folder / "report.html"  # nothing reads its pictures, which are most of the bytes
        page.write_text(re.sub(r"base64,[^\"]+", "base64,", page.read_text("utf-8")), "utf-8")
