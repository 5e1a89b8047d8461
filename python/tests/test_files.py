"""`ox.File`: its content counts, and its path where that reaches the result."""

import os
import pathlib

import ox
import pytest
from support import need, note


def read(file):
    note(os.fspath(file))
    return sorted(each.read_text() for each in file.glob("*")) if file.is_dir() else file.read_text()


def test_a_file_counts_by_its_content(here):
    cached = ox.cache(read)
    for name in "a.txt", "b.txt", "tree/a":
        here.write(name, "1")
    assert [cached(ox.File(name)) for name in ("a.txt", "b.txt", "tree")] == ["1", "1", ["1"]]
    assert here.ran() == ["a.txt", "tree"]
    before = os.stat("a.txt")
    here.write("a.txt", "2")
    os.utime("a.txt", ns=(before.st_atime_ns, before.st_mtime_ns))
    here.write("tree/b", "2")
    assert [cached(ox.File("a.txt")), cached(ox.File("tree"))] == ["2", ["1", "2"]]
    with pytest.raises(ox.UnkeyableError, match=r"argument `file`.*`c.txt` does not exist"):
        cached(ox.File("c.txt"))


@pytest.mark.parametrize(
    "name",
    [
        lambda file: file.stem,
        lambda file: f"{file}"[:1],
        lambda file: "a." in str(file),
        lambda file: [os.fspath(file)],
        lambda file: str(file.with_suffix("")),
        lambda file: file.as_posix()[:1],
        lambda file: file < pathlib.Path("b"),
        lambda file: file in {pathlib.Path("a.txt")},
    ],
)
def test_the_name_of_a_file_counts_if_it_reaches_the_result(here, name):
    files, client = [ox.File("a.txt"), ox.File("b.txt"), ox.File("a.txt")], ox.Client()
    for file in files:
        file.write_text("")
    inner = ox.cache(name)
    assert list(map(inner, files)) == list(map(ox.cache(lambda file: inner(file)), files)) == list(map(name, files))
    assert [client.submit(name, file).why for file in files] == ["cached"] * 3


def test_a_file_is_a_path_and_its_partition_counts(here):
    pl = need("polars")
    read = ox.cache(lambda file: pl.read_parquet(file, hive_partitioning=True)["year"].item())
    for year in 2020, 2021:
        os.mkdir(f"year={year}")
        pl.DataFrame({"a": [1]}).write_parquet(f"year={year}/p.parquet")
        assert read(ox.File(f"year={year}/p.parquet")) == year
    assert type(ox.File("a") / "b") is type(ox.File("a").parent) is pathlib.PosixPath


def test_a_file_that_changes_during_the_call_gives_no_stale_result(here):
    @ox.cache
    def slow(file):
        if os.path.exists("meddle"):
            os.rename("meddle", file)
        return file.read_text()

    here.write("a", "1")
    here.write("meddle", "2")
    with pytest.warns(ox.CacheWarning, match="`a` changed while it ran"):
        assert slow(ox.File("a")) == "2"
    here.write("a", "1")
    assert slow(ox.File("a")) == "1"
