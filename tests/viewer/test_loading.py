import subprocess
import sys

RACE = """
import sys
from importlib import import_module
from napari_bgadjust.viewer.tasks import Job

assert "numba" not in sys.modules
ends = ("mixture.packing", "mixture", "detection.calibration", "storage.saving")
jobs = [Job(lambda _, end=end: import_module(f"napari_bgadjust.{end}")) for end in ends]
for job in jobs:
    job.join()
print([job.error for job in jobs])
"""


def test_jobs_that_start_together_in_a_new_process_all_get_their_imports():
    done = subprocess.run([sys.executable, "-c", RACE], capture_output=True, text=True)
    assert done.stdout.strip() == "[None, None, None, None]", done.stderr
