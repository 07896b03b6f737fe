import dataclasses
import json
import pickle

import pytest

import fdopt
from fdopt.constraints import TotalPower


@pytest.fixture(scope="module")
def result():
    return fdopt.maximum_rate(fdopt.paper_link(5, 10), c=2, constraints={"<b>&": TotalPower(1)})


def test_it_survives_a_dict_json_and_pickle(result):
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert fdopt.Allocation.from_dict(stored).to_dict() == result.to_dict()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert stored["rate"] == result.rate


def test_it_is_frozen(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.c = 3
    with pytest.raises(ValueError, match="read-only"):
        result.p_m[0] = 0


def test_the_frame_has_a_row_for_each_channel(result):
    frame = result.to_frame()
    assert frame.index.tolist() == [1, 2, 3, 4, 5]
    assert frame.loc[3, "frequency_hz"] == 2.14e9
    assert frame["uplink_rate"].sum() == pytest.approx(result.uplink_rate)
    assert result.bits_per_second == pytest.approx(result.rate * 600e3)


def test_users_names_stay_text(result):
    assert "&lt;b&gt;&amp;" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert "<b>&" in repr(result) and f"{result.rate:.3f}" in repr(result)
