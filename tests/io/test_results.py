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
        assert now.to_dict() == {
            key: value for key, value in then.items() if key not in ("loss", "ignores_terms")
        }


def test_a_stored_problem_file_keeps_its_meaning():
    stored = fdopt.load_result(DATA / "stored" / "result-v1.json")
    assert fdopt.load_problem(DATA / "stored" / "problem-v1.toml").solve().rate == pytest.approx(
        stored.rate, rel=1e-5
    )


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
        ('{"format_version": 2}', "Upgrade"),
        ('{"format_version": 1}', "damaged"),
        (json.dumps(RESULT.to_dict() | {"p_b": [1]}), "p_b"),
    ],
)
def test_a_bad_result_file_is_refused(tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(fdopt.InputError, match=rf"r\.json.*{message}"):
        fdopt.load_result(tmp_path / "r.json")
