"""Writing files safely, and refusing files that would exhaust a parser."""

import os
import stat
from pathlib import Path

import pytest

import fdopt
from fdopt.cli import text
from fdopt.io import files

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


@pytest.fixture(scope="module")
def result():
    return fdopt.equal_power(fdopt.paper_link(3))


@posix_only
@pytest.mark.parametrize("exists", [True, False])
def test_a_write_goes_through_a_symbolic_link(tmp_path, result, exists):
    (tmp_path / "kept").mkdir()
    if exists:
        (tmp_path / "kept/real.json").write_text("old")
    (link := tmp_path / "latest.json").symlink_to("kept/real.json")
    fdopt.save_result(result, link)
    assert link.is_symlink() and fdopt.load_result(tmp_path / "kept/real.json").rate == result.rate


@posix_only
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_write_keeps_the_permissions(tmp_path, mode):
    (path := tmp_path / "a.json").touch()
    path.chmod(mode)
    with files.replacing(path) as temporary:
        temporary.write_text("new")
        assert not temporary.stat().st_mode & 0o077
    assert stat.S_IMODE(path.stat().st_mode) == mode and path.read_text() == "new"


@posix_only
def test_a_new_file_gets_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    files.write_text(tmp_path / "new", "")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


@posix_only
@pytest.mark.parametrize("name", ["pipe", "link"])
def test_a_pipe_is_never_replaced(tmp_path, result, name):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("pipe")
    with pytest.raises(fdopt.InputError, match="a pipe or a device"):
        fdopt.save_result(result, tmp_path / name)
    with pytest.raises(fdopt.InputError, match="a pipe or a device"):
        fdopt.run_study(fdopt.paper_link, {"snr_db": [1]}, methods="equal", out=tmp_path / name)
    assert (tmp_path / name).is_fifo() and len(list(tmp_path.iterdir())) == 2


@posix_only
def test_a_device_and_a_loop_of_links_are_no_destination(tmp_path):
    with pytest.raises(fdopt.InputError, match="a pipe or a device"):
        files.destination(Path(os.devnull))
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(fdopt.InputError, match="Cannot write"):
        files.write_text(tmp_path / "loop", "")


TOML = {
    "arrays": ("a = " + "[" * 50_000 + "]" * 50_000, "nested"),
    "inline-tables": ("a = " + "{a=" * 50_000 + "1" + "}" * 50_000, "nested"),
    "dotted-key": ("a" + ".a" * 50_000 + " = 1", "nested"),
    "quoted-header": ("[a" + ' . "a,"' * 50_000 + "]", "nested"),
    "within-the-parsers-limit": ("a = " + "[" * 100 + "]" * 100, "nested"),
    "decimal": ("[band]\nnum_channels = " + "9" * 5000, "digits"),
    "hexadecimal": ("[band]\nnum_channels = 0x" + "f" * 5000, "digits"),
    "past-a-float": ("[band]\ncenter_hz = " + "9" * 400, "digits"),
}
JSON = {
    "lists": ("[" * 50_000 + "]" * 50_000, "nested"),
    "objects": ('{"a":' * 50_000 + "1" + "}" * 50_000, "nested"),
    "integer": ('{"c": -' + "9" * 5000 + "}", "digits"),
}


@pytest.mark.parametrize("case", [*TOML, *JSON])
def test_deep_nesting_and_endless_integers_are_refused(tmp_path, case):
    content, message = (TOML | JSON)[case]
    (tmp_path / "odd").write_text(content)
    with pytest.raises(fdopt.InputError, match=f"odd .*{message}"):
        (fdopt.load_problem if case in TOML else fdopt.load_result)(tmp_path / "odd")


def test_a_value_on_the_command_line_has_the_same_limits():
    with pytest.raises(fdopt.InputError, match="digits"):
        text.value("9" * 5000)
