import csv
import os

import pytest

from skwavelm._cli._output import new_file, new_folder, safe_labels, write_table


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_text() for p in folder.rglob("*")}


def write_file(path, force=False, then=lambda: None):
    with new_file(path, force) as staged:
        staged.write_text("new")
        then()


def write_folder(path, force=False, then=lambda: None):
    with new_folder(path, force) as staged:
        (staged / "sub").mkdir()
        for name in ("a", "sub/b"):
            (staged / name).write_text("new")
        then()


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("write", [write_file, write_folder])
def test_nothing_is_left_by_an_interruption_or_replaced_without_force(tmp_path, write):
    path = tmp_path / "deep" / "out"
    with pytest.raises(KeyboardInterrupt):
        write(path, then=interrupt)
    assert contents(tmp_path) == {}
    write(path)
    for file in tmp_path.rglob("*"):
        if file.is_file():
            file.write_text("old")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="--force"):
        write(path, then=pytest.fail)
    with pytest.raises(KeyboardInterrupt):
        write(path, force=True, then=interrupt)
    assert contents(tmp_path) == before
    write(path, force=True)
    assert contents(tmp_path) == {name: text and "new" for name, text in before.items()}


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(FileExistsError):
        write_file(tmp_path / "out", then=lambda: (tmp_path / "out").write_text("theirs"))
    assert contents(tmp_path) == {"out": "theirs"}


@pytest.mark.parametrize("failing_move", [None, 0, 1, 2])
def test_force_keeps_other_files_and_undoes_a_failed_move(tmp_path, monkeypatch, failing_move):
    (tmp_path / "sub").mkdir()
    for name in ("a", "sub/notes"):
        (tmp_path / name).write_text("old")
    expected, replace, moves = contents(tmp_path), os.replace, iter(range(99))

    def flaky(source, destination):
        if next(moves) == failing_move:
            raise OSError("disk full")
        replace(source, destination)

    monkeypatch.setattr(os, "replace", flaky)
    if failing_move is None:
        write_folder(tmp_path, force=True)
        expected |= {"a": "new", "sub/b": "new"}
    else:
        with pytest.raises(OSError, match="disk full"):
            write_folder(tmp_path, force=True)
    assert contents(tmp_path) == expected


def test_labels_are_distinct_and_stay_in_their_folder():
    labels = safe_labels(["../../x", "x", "X", "x2", "a/b", "a b", "", "-", "y" * 300, "y" * 301])
    assert len({label.lower() for label in labels}) == 10
    assert all(label.isascii() and label.isalnum() and len(label) < 70 for label in labels)


def test_cells_stay_text(tmp_path):
    write_table(tmp_path / "t.csv", ["=1+1", 'a,"b"'], [["@x", -1.5]])
    found = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert found == [["'=1+1", 'a,"b"'], ["'@x", "-1.5"]]


def test_what_a_killed_run_left_does_not_block_the_next(tmp_path, capsys):
    (left := tmp_path / ".skwavelm-abc" / "new").mkdir(parents=True)
    write_folder(tmp_path)
    assert (tmp_path / "a").read_text() == "new"
    assert left.exists()
    assert ".skwavelm-abc" in capsys.readouterr().err
