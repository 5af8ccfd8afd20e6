import pytest
from hypothesis import settings

from napari_bgadjust import compare
from napari_bgadjust.cli import main
from napari_bgadjust.simulate.phantom import make_phantom
from tests.scans import small_pair

settings.register_profile("quick", max_examples=20, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def analysis():
    """Of the small pair: an increase on the right, then a decrease on the left."""
    return compare(**small_pair())


@pytest.fixture(scope="session")
def phantom():
    return make_phantom(1, spacing_mm=4)


@pytest.fixture
def bgadjust(capsys):
    """Runs the command, and gives its exit status, output and errors."""

    def run(*words):
        with pytest.raises(SystemExit) as stopped:
            main([str(word) for word in words])
        return stopped.value.code, *capsys.readouterr()

    return run
