import json
from pathlib import Path

import pytest

import fdopt
from tests.support import DATA

RESULT = fdopt.equal_power(fdopt.paper_link(3))


@pytest.mark.parametrize(
    "path", sorted((DATA / "stored").glob("result-v*.json")), ids=lambda path: path.name
)
def test_a_stored_result_of_every_version_opens_whole(path):
    stored, loaded = json.loads(path.read_text()), fdopt.load_result(path)
    pairs = zip(stored, loaded, strict=True) if isinstance(stored, list) else [(stored, loaded)]
    for then, now in pairs:
        kept = then.keys() - {"loss", "ignores_terms", "format_version"}
        assert {key: now.to_dict()[key] for key in kept} == {key: then[key] for key in kept}
        assert fdopt.Allocation.from_dict(now.to_dict()).to_dict() == now.to_dict()


def test_version_1_kept_the_objective_at_each_c_only_where_it_was_the_sum_rate():
    stored = json.loads((DATA / "stored" / "result-v1.json").read_text())
    old = fdopt.Allocation.from_dict(stored | {"objective_value": stored["rate"]})
    assert old.visited_objectives.tolist() == stored["visited_rates"]
    assert old.constrained_extension is None and old.outside_bound == ()
    assert not fdopt.Allocation.from_dict(stored).visited_objectives.size


def test_a_stored_problem_file_keeps_its_meaning():
    stored = fdopt.load_result(DATA / "stored" / "result-v1.json")
    now = fdopt.load_problem(DATA / "stored" / "problem-v1.toml").solve()
    assert (now.tdd_uplink_rate, now.tdd_downlink_rate) == pytest.approx(
        (stored.tdd_uplink_rate, stored.tdd_downlink_rate), rel=1e-12
    )
    problem = fdopt.load_problem(DATA / "stored" / "problem-v1.toml")
    judged = fdopt.certify(
        problem.link, stored, constraints=problem.constraints, objective=problem.objective
    )
    assert judged.objective_value == pytest.approx(stored.objective_value, rel=1e-12)
    for name, report in stored.constraints.items():
        assert judged.constraints[name].slack == pytest.approx(report.slack, abs=1e-9)
    assert stored.objective_value <= now.objective_value <= judged.upper_bound


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    fdopt.save_result(RESULT, tmp_path / "r.json")

    def disk_full(path, text, **options):
        path.write_bytes(text[:20].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", disk_full)
    with pytest.raises(fdopt.InputError, match="No space"):
        fdopt.save_result(fdopt.equal_power(fdopt.paper_link(5)), tmp_path / "r.json")
    assert fdopt.load_result(tmp_path / "r.json").to_dict() == RESULT.to_dict()
    assert [path.name for path in tmp_path.iterdir()] == ["r.json"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"rate": 1', "line 1"),
        ("{}", "no format_version"),
        ('{"format_version": 4}', "Upgrade"),
        ('{"format_version": 1}', "damaged"),
        (json.dumps(RESULT.to_dict() | {"p_b": [1]}), "p_b"),
    ],
)
def test_a_bad_result_file_is_refused(tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(fdopt.InputError, match=rf"r\.json.*{message}"):
        fdopt.load_result(tmp_path / "r.json")
