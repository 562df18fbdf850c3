import pytest

from odl_mrt.theory import _stand_ins


@pytest.fixture
def coarse_search(monkeypatch):
    """Search for a callable's parts on a sixteenth of the points, which suits wide functions.

    The tests of narrow and distant parts keep the full search.
    """
    monkeypatch.setattr(_stand_ins, "_SEARCH_SIZE", _stand_ins._SEARCH_SIZE // 4)
