"""Ctrl+C as a terminal sends it: to every process of the command."""

import os
import signal
import subprocess
import sys
import time

import pytest

from napari_bgadjust.sample import sample_scans


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
@pytest.mark.parametrize("seconds", [0.5, 3.5, 6, 12])
def test_a_batch_stops_with_one_line(tmp_path, seconds):
    pair = ",".join(map(str, sample_scans().values()))
    (tmp_path / "t.csv").write_text(
        "subject,pre,post\n" + "".join(f"{k},{pair}\n" for k in range(30))
    )
    words = [
        sys.executable,
        "-m",
        "napari_bgadjust",
        "batch",
        tmp_path / "t.csv",
        "-o",
        tmp_path / "o",
    ]
    with subprocess.Popen(
        [*words, "--workers", "2"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as batch:
        time.sleep(seconds)
        os.killpg(batch.pid, signal.SIGINT)
        errors = batch.communicate(timeout=60)[1]
    assert (batch.returncode, errors) == (130, "Cancelled. Anything saved before is unharmed.\n")
