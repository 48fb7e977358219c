"""Whatever is wrong with the state file, the error says so and the file is left as it was."""

import os
import random
import resource
import sqlite3
from contextlib import closing

import pytest

from ryu_qos_app.storage.sqlite import SCHEMA_VERSION, SqliteStore
from ryu_qos_app.storage.store import StoreError

RECORDS = {("flow", str(number)): {"name": "é\"'; --" * 40, "id": number} for number in range(60)}


def load(path):
    with closing(SqliteStore(str(path))) as store:
        return store.load()


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "state ?#%.db"
    with closing(SqliteStore(str(path))) as store:
        store.commit(RECORDS)
    return path


def test_records_are_written_replaced_and_deleted(path):
    with closing(SqliteStore(str(path))) as store:
        store.commit({("flow", "0"): None, ("flow", "1"): {}, ("plan", "never"): None})
    expected = {**RECORDS, ("flow", "1"): {}}
    del expected["flow", "0"]
    assert load(path) == expected


def scribble(path):
    with path.open("r+b") as file:
        file.seek(4096)
        file.write(random.Random(0).randbytes(8192))


def another_program(path):
    path.unlink()
    execute(path, "CREATE TABLE records (anything)")


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (scribble, "is damaged"),
        (lambda path: os.truncate(path, 10_000), "is damaged"),
        (lambda path: path.write_text("links: []\n" * 50), "is damaged"),
        (lambda path: path.write_text("\n"), "is damaged"),
        (lambda path: execute(path, "UPDATE records SET body = '{'"), "is damaged"),
        (lambda path: execute(path, "DROP TABLE records"), "is damaged"),
        (lambda path: execute(path, f"PRAGMA user_version = {SCHEMA_VERSION + 1}"), "newer"),
        (another_program, "other program"),
    ],
    ids=["scribbled", "cut short", "text", "one byte", "not JSON", "no table", "newer", "foreign"],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_alone(path, harm, words):
    harm(path)
    before = path.read_bytes()
    for _ in range(2):  # the first failure must not leave it locked
        with pytest.raises(StoreError, match=words) as error:
            load(path)
    assert str(path) in str(error.value)
    assert path.read_bytes() == before


def test_a_second_writer_is_refused_and_the_first_goes_on(path):
    with closing(SqliteStore(str(path))) as first:
        link = path.with_name("link")
        link.symlink_to(path)
        for name in (path, link):
            with pytest.raises(StoreError, match="in use by another controller"):
                load(name)
        first.commit({("plan", "1"): {}})
    assert ("plan", "1") in load(path)


@pytest.mark.parametrize("name", ["missing/state.db", "."])
def test_a_place_where_no_file_can_be_is_refused(tmp_path, name):
    with pytest.raises(StoreError, match="cannot be opened"):
        load(tmp_path / name)


def test_a_commit_that_does_not_fit_changes_nothing_and_a_later_one_works(path):
    changes = {("flow", "0"): None, ("flow", "large"): {"text": "x" * (9 << 20)}}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with closing(SqliteStore(str(path))) as store:
        # The limit is for the whole process, so it leaves room for pytest's own output.
        resource.setrlimit(resource.RLIMIT_FSIZE, (8 << 20, limits[1]))
        try:
            with pytest.raises(StoreError, match="cannot be written"):
                store.commit(changes)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert store.load() == RECORDS
        store.commit({("plan", "1"): {}})
    assert load(path) == {**RECORDS, ("plan", "1"): {}}
