"""Tests that are too slow for every commit: pytest validation/slow"""

from tests.conftest import analysis, bgadjust, phantom
from tests.viewer.conftest import fitted, user, viewers

__all__ = ["analysis", "bgadjust", "fitted", "phantom", "user", "viewers"]
