"""Tests that are too slow for every commit: pytest validation/slow"""

from tests.conftest import phantom

__all__ = ["phantom"]
