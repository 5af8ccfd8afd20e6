"""Copied commands, run again."""

import shlex

from napari_bgadjust import Scan, Settings, Threshold, open_analysis
from napari_bgadjust.imaging.files import write_volume
from napari_bgadjust.pipelines.request import Request
from tests.cli.test_commands import here
from tests.scans import three_contrasts

__all__ = ["here"]


def test_every_kind_of_request_survives_the_command_line(here, bgadjust):
    arguments, _ = three_contrasts()
    for role in ("t1", "t2", "flair"):
        write_volume(arguments[role], here / f"{role} scan.nii")
    assert bgadjust("uptake", "a.nii.gz", "b.nii.gz", "index.nii", "--aligned")[0] == 0
    rule = Threshold("significance", 1e-5, "increase", 0.1, t2_value=0.01, use_atlas=False)
    own = {"templates": ["tissues.nii.gz"]}
    requests = [
        Request(
            "segment",
            {r: f"{r} scan.nii" for r in ("t1", "t2", "flair")} | own,
            Settings(aligned=True, trim=0.25, threshold=rule),
        ),
        Request(
            "classify",
            {"image": Scan("index.nii", 1)},
            Settings(mrf="potts", states=(2, 3), threshold=Threshold("probability", 0.9)),
        ),
        Request(
            "compare",
            {"pre": "a.nii.gz", "post": "b.nii.gz"} | own,
            Settings(True, calibrate=False, fit_weights=True, threshold=Threshold(cluster_z=4)),
        ),
        Request(
            "compare",
            {"pre": "a.nii.gz", "post": "b.nii.gz"} | own,
            Settings(True, threshold=Threshold(), remove_bias=True, null="rft", rank_by="peak"),
        ),
    ]
    for number, request in enumerate(requests):
        assert bgadjust(*shlex.split(request.command(str(number)))[1:])[0] == 0
        assert open_analysis(str(number)).settings == request.settings
