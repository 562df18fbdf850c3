import pytest

from odl_mrt.theory.spaces import stand_ins


@pytest.fixture
def coarse_search(monkeypatch):
    """Search for a callable's parts on a sixteenth of the points, which suits wide functions.

    The tests of narrow and distant parts keep the full search.
    """
    monkeypatch.setattr(stand_ins, "_SEARCH_SIZE", stand_ins._SEARCH_SIZE // 4)
