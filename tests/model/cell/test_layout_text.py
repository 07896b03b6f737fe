"""How a layout's text is read."""

import pytest

from fdopt.model.cell.layout import carried


@pytest.mark.parametrize("text", ["DD.UUF", "2D.2UF", "2D 1. 2U 1F", " 2 D . 2U F "])
def test_spaces_may_stand_between_runs(text):
    uplink, downlink = carried(text, 6)
    assert uplink.tolist() == [0, 0, 0, 1, 1, 1]
    assert downlink.tolist() == [1, 1, 0, 0, 0, 1]
