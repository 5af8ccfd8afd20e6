"""Tests that are too slow for every commit: python scripts/bootstrap.py slow"""

from tests.conftest import analysis, bgadjust, phantom
from tests.viewer.conftest import fitted, user, viewers

__all__ = ["analysis", "bgadjust", "fitted", "phantom", "user", "viewers"]
