"""A table's lock has one holder."""

import pytest

import fdopt
from fdopt.studies import store

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_to_a_table_shares_its_lock(tmp_path, exists):
    table, link = tmp_path / "table.csv", tmp_path / "link.csv"
    link.symlink_to(table)
    if exists:
        table.touch()
    with store.locked(table), pytest.raises(fdopt.InputError, match="Another"), store.locked(link):
        pass


def test_a_lock_that_changes_hands_while_it_is_being_taken_is_not_taken(tmp_path, monkeypatch):
    table, flock = tmp_path / "table.csv", fcntl.flock
    first, third = store.locked(table), store.locked(table)
    first.__enter__()

    def late(*arguments):
        """The second study has opened the first's file, and now that is deleted."""
        monkeypatch.undo()
        first.__exit__(None, None, None)
        third.__enter__()
        return flock(*arguments)

    monkeypatch.setattr(fcntl, "flock", late)
    with pytest.raises(fdopt.InputError, match="Another"), store.locked(table):
        pass
    third.__exit__(None, None, None)
    assert not list(tmp_path.iterdir())
