"""Refs, laziness, lost results, the history, and the parts that users replace."""

import collections
import concurrent.futures
import dataclasses
import datetime
import functools
import json
import os
import pickle
import shutil
import threading
import types

import ox
import pytest
from support import Counting, note


def source(text):
    note("source")
    return text


def upper(text):
    note("upper")
    return text.upper()


def repeat(text, times=2):
    note("repeat")
    return text * times


def live():
    with open("live") as file:
        return set(file.read().split())


def divide(a, b):
    return a / b


class Memory:
    def __init__(self):
        self.records, self.blobs = {}, {}
        self.get_record, self.put_record, self.delete_record = (
            self.records.get,
            self.records.__setitem__,
            self.records.pop,
        )
        self.get_blob, self.put_blob, self.delete_blob = self.blobs.get, self.blobs.__setitem__, self.blobs.pop
        self.record_keys = self.records.keys


@pytest.fixture(params=["cache", "store"])
def client(request):
    with ox.Client(store=Memory() if request.param == "store" else None) as client:
        yield client


def test_a_ref_is_passed_as_its_value(here, client):
    ref = client.submit(source, "a")
    assert (ref.load(), ref.size, len(ref.hash), len(ref.key)) == ("a", len(pickle.dumps("a", 5)), 64, 64)
    assert client.submit(upper, ref).key == client.submit(upper, text="a").key
    assert here.ran() == ["source", "upper"]

    @dataclasses.dataclass(frozen=True)
    class Holder:
        item: object

    def gather(*items, **named):
        return items[0], items[1].item, named

    assert client.submit(gather, [ref], Holder(ref), b={"c": (ref,)}).load() == (["a"], "a", {"b": {"c": ("a",)}})


@pytest.mark.parametrize(
    "make",
    [
        lambda item: collections.deque([item], 2),
        lambda item: {item: 1},
        lambda item: collections.defaultdict(int, a=item),
        lambda item: collections.ChainMap({"a": item}),
        lambda item: collections.UserList([item]),
        lambda item: types.MappingProxyType({"a": item}),
        lambda item: types.SimpleNamespace(a=item),
    ],
)
def test_a_ref_stands_for_its_value_in_any_container(make):
    client = ox.Client()
    assert client.submit(repr, make(client.submit(bool))).load() == repr(make(False))


def test_a_call_that_uses_what_must_run_each_time_is_not_cached(here):
    client = ox.Client()
    fetch, read = client.task(cache=False)(live), ox.cache(lambda file: set(file.read_text().split()))
    pipeline = ox.Pipeline([ox.node(cache=False)(live)])
    ways = [lambda: fetch().load(), lambda: pipeline.run()["live"], lambda: read(ox.File("live"))]
    ways.append(lambda: set(ox.File("live").read_text()))
    pool = concurrent.futures.ThreadPoolExecutor(1)
    for inner in [*ways, *(functools.partial(lambda way: pool.submit(way).result(), way) for way in ways)]:
        for word in "ab":
            here.write("live", word)
            with pytest.warns(ox.CacheWarning, match="used"):
                assert ox.cache(inner)() == {word}


def test_the_settings_of_a_serializer_count():
    class Rounding:
        def __init__(self, digits):
            self.digits, self.count = digits, 0

        def dumps(self, value):
            self.count += 1
            return f"{value:.{self.digits}f}"

        def loads(self, data):
            return float(data)

    one = Rounding(1)
    refs = [ox.Client(serializer=each).submit(divide, 1, 3) for each in (one, Rounding(2), one)]
    assert ([ref.load() for ref in refs], refs[2].why) == ([0.3, 0.33, 0.3], "cached")


def test_only_the_direct_inputs_of_a_changed_step_are_loaded(here):
    def chain(times):
        client = ox.Client(serializer=Counting())
        client.submit(repeat, client.submit(upper, client.submit(source, "a")), times)
        return client._runner.serializer.loaded, here.ran()

    assert chain(2) == (["a", "A"], ["source", "upper", "repeat"])
    assert chain(2) == ([], [])
    assert chain(3) == (["A"], ["repeat"])


def test_an_uncached_step_that_gives_the_same_value_leaves_the_rest_cached(here):
    here.write(
        "main.py",
        """
        import ox
        from notes import note
        with ox.Client() as client:
            @client.task(cache=False, name="fetch")
            def live(connection):
                note("live")
                return set(connection.read().split())
            @client.task
            def size(words):
                note("size")
                return len(words)
            print(size(live(open("live"))).load(), client.show("fetch").why)
        """,
    )
    here.write("live", "a b c d e f")
    for seed, ran in ("1", ["live", "size"]), ("2", ["live"]):
        assert here.main(env={**os.environ, "PYTHONHASHSEED": seed}) == ("6 it is not cached", ran)
    here.write("live", "a")
    assert here.main() == ("1 it is not cached", ["live", "size"])


def test_an_uncached_call_neither_uses_nor_leaves_a_result(here, client):
    refs = [
        client.submit(source, "a", _cache=False),
        client.submit(source, "a"),
        client.submit(source, "a", _cache=False),
    ]
    assert (here.ran(), len({ref.hash for ref in refs})) == (["source"] * 3, 1)


def test_the_class_of_a_result_counts_for_those_who_take_it(here):
    here.write(
        "main.py",
        """
        import ox
        client = ox.Client()
        def predict(model):
            return model.predict()
        class Model:
            def predict(self): return 1
        ref = client.submit(Model)
        print(client.submit(predict, ref).load())
        class Model:
            def predict(self): return 2
        print(client.submit(predict, ref).load())
        """,
    )
    assert here.python("main.py").split() == ["1", "2"]


def test_a_file_that_a_call_returns_is_looked_at_again(here, client):
    for text in "1", "2":
        here.write("a.txt", text)
        assert client.submit(lambda file: file.read_text(), client.submit(lambda: ox.File("a.txt"))).load() == text


@pytest.mark.parametrize("size", [10, 3_000_000])
@pytest.mark.parametrize("harm", ["evict", "delete", "damage", "remove all"])
@pytest.mark.filterwarnings("ignore:the cached file.*was damaged")
def test_a_lost_result_is_computed_again(here, harm, size):
    client, cached = ox.Client(), ox.cache(repeat)

    def do_harm():
        if harm == "evict":
            here.ox("gc", "--max-cache-size", "0")
        elif harm == "remove all":
            shutil.rmtree(".oxymake")
        for blob in here.blobs():
            data = blob.read_bytes()
            blob.unlink()
            if harm == "damage":
                blob.write_bytes(data.replace(b"aa", b"bb"))

    client.submit(repeat, "a", size)
    ref = client.submit(repeat, "a", size)
    do_harm()
    assert (ref.load(), here.ran()) == ("a" * size, ["repeat"] * 2)
    do_harm()
    assert (cached("a", size), cached("a", size), ox.Client().submit(repeat, "a", size).why) == (
        "a" * size,
        "a" * size,
        "cached",
    )
    assert here.ran() == ["repeat"]


def test_a_lost_result_is_not_made_from_changed_arguments(here):
    client, items = ox.Client(), [1]
    client.submit(repeat, items)
    ref = client.submit(repeat, items)
    items.append(2)
    client.gc(max_size=0)
    with pytest.raises(ox.Error, match="`text` has changed since"):
        ref.load()


def test_a_value_that_cannot_be_stored_is_not_lost():
    with pytest.warns(ox.CacheWarning, match="cannot be serialized"):
        assert not ox.cache(threading.Lock)().locked()
    with pytest.raises(ox.Error, match="cannot be serialized"):
        ox.Client().submit(threading.Lock)


class TwoParts(Exception):
    def __init__(self, first, second):
        super().__init__(first + second)


def test_a_value_that_cannot_be_loaded_is_computed_again():
    cached = ox.cache(lambda: TwoParts("a", "b"))
    assert str(cached()) == "ab"
    with pytest.warns(ox.CacheWarning, match="cannot be loaded: TypeError"):
        assert str(cached()) == "ab"


def test_the_history_has_sources_arguments_parents_and_failures(here, client):
    first, second = client.submit(divide, 1, 2), client.submit(divide, 1, b=4)
    assert [first.why, second.why, client.submit(divide, 1, 2).why] == [
        "its first result",
        "params changed: b 2 → 4",
        "cached",
    ]
    for _ in range(2):
        with pytest.raises(ZeroDivisionError):
            client.submit(divide, 1, 0)
    client.submit(source, list(range(1000)))

    assert [entry.name for entry in client.log()] == ["source", *["divide"] * 4]
    assert [entry.error.splitlines()[0] for entry in client.log(divide, failed=True)] == [
        "ZeroDivisionError: division by zero"
    ] * 2
    assert client.log(limit=1)[0].arguments["text"].startswith("<list ")
    shown = client.show(second.key[:8])
    assert (shown.arguments, shown.parent, shown.hash) == ({"a": "1", "b": "4"}, first.key, second.hash)
    assert shown.source == "def divide(a, b):\n    return a / b\n"
    assert [entry.key for entry in client.history(first)] == [second.key, first.key]
    assert [client.get(name) for name in (first.key, second.hash, "divide", "divide~1", shown)] == [
        0.5,
        0.25,
        0.25,
        0.5,
        0.25,
    ]
    assert client.diff(first, second).changes == client.diff(second).changes == ["params changed: b 2 → 4"]
    assert {name: client.stats()[name] for name in ("results", "hits", "misses", "failures")} == dict(
        results=3, hits=1, misses=3, failures=2
    )
    with pytest.raises(ox.Error, match="failed: ZeroDivisionError"):
        client.get(client.log(failed=True)[0])

    assert client.gc(older_than=datetime.timedelta(hours=1))["evicted"] == 0
    assert client.gc(max_size=0, dry_run=True)["evicted"] == client.gc(older_than="0s")["evicted"] == 3
    assert (client.log(), client.stats()["size"]) == ([], 0)
    assert "evicted" in (why := client.submit(divide, 1, 2).why) or why == "its first result"


def test_the_command_line_sees_the_same_results_without_a_workflow(here):
    assert "there is no `Oxymakefile.toml`" in here.ox("show", "scale", code=1)
    here.write(
        "main.py",
        """
        import ox
        def scale(x):
            return x * 2
        with ox.Client(serializer=ox.JsonSerializer()) as client:
            ref = client.submit(scale, 21)
            print(ref.key, ref.hash)
        """,
    )
    first = here.python("main.py").split()
    here.edit("main.py", "* 2", "* 3")
    key, digest = here.python("main.py").split()

    assert "scale" in here.ox("history")
    listed = json.loads(here.ox("history", "scale", "--json"))
    assert [(each["key"], each["current"], each["why"]) for each in listed] == [
        (key, True, "code changed: __main__.scale"),
        (first[0], False, "its first result"),
    ]
    assert "return x * 3" in here.ox("show", key[:8]) and "21" in here.ox("show", "scale")
    assert "-    return x * 2\n  +    return x * 3" in here.ox("diff", "scale")
    assert [here.ox("get", name) for name in ("scale", "scale~1", key, digest)] == ["63", "42", "63", "63"]
    assert json.loads(here.ox("stats", "--json"))["ran"] == 2
    assert "`scale`" in here.ox("show", "scal", code=1)
    assert "0 damaged" in here.ox("verify")


WORKFLOW = """
cache = { dir = "kept", salt = "1" }
rule.count = { input = "words", output = "count.json", shell = "wc -w < words > {output}" }
rule.pair = { output = [{ path = "pair.dat", format = "codec:Words" }], call = "codec:pair" }
rule.bad = { output = "bad", shell = "echo broken >&2; false" }
"""


def test_a_workspace_lends_its_cache_and_its_targets(here, monkeypatch):
    here.write("Oxymakefile.toml", WORKFLOW)
    here.write("words", "a b")
    here.write("sub/folder/keep", "")
    monkeypatch.chdir("sub/folder")
    with ox.Client() as client:
        key = client.submit(divide, 1, 2).key
    assert len(here.blobs("kept")) == 1 and key in here.ox("show", "divide") and os.listdir() == ["keep"]
    here.edit("Oxymakefile.toml", '"1"', '"2"')
    assert ox.Client().submit(divide, 1, 2).why == "salt changed: 1 → 2"

    assert ox.run("../../count.json").ran == ["count"] and ox.run(["count"]).ran == []
    here.write("words", "a b c")
    assert ox.load("../../count.json") == 3
    here.write("codec.py", "class Words:\n dumps, loads = ' '.join, staticmethod(bytes.split)\npair = lambda: 'ab'")
    assert ox.load("../../pair.dat") == [b"a", b"b"]
    with ox.Client() as client:
        client.submit(divide, 1, 2)
    assert "warning" not in here.ox("report", "-o", "report.html") and "pair" in (here.path / "report.html").read_text()
    with pytest.raises(ox.Error, match="broken"):
        ox.run("bad")
    with pytest.raises(ox.Error, match="nothing"):
        ox.load("nothing.json")


def test_a_workflow_can_switch_the_cache_off_or_be_broken(here):
    here.write("Oxymakefile.toml", "cache = false")
    assert [ox.Client().submit(source, "a").load() for _ in range(2)] == ["a", "a"] and here.ran() == ["source"] * 2
    here.write("Oxymakefile.toml", "[")
    with pytest.raises(ox.Error, match=r"Oxymakefile\.toml"):
        ox.Client().submit(source, "a")


def test_a_folder_of_its_own_leaves_nothing_here(here):
    for why in "its first result", "cached":
        with ox.Client(store_dir="elsewhere") as client:
            assert client.submit(repeat, "a", 100_000).why == why
    assert sorted(os.listdir()) == ["elsewhere", "notes.py", "ran"] and os.listdir("elsewhere/tmp") == []


def test_the_cache_stays_within_its_size(here):
    here.write("Oxymakefile.toml", "cache.max_size = '1M'")
    with ox.Client() as client:
        for letter in "abcdefgh":
            client.submit(repeat, letter, 300_000)
    assert 0 < len(here.blobs()) <= 3 and client.submit(repeat, "h", 300_000).why == "cached"


def test_a_store_of_ones_own_holds_everything_and_is_checked(here):
    store = Memory()
    assert [ox.Client(store=store).submit(repeat, "a", 100_000).why for _ in range(2)] == ["its first result", "cached"]
    assert not os.path.exists(".oxymake")
    for held in store.blobs, store.records:
        held.update({name: data.replace(b"a", b"b") for name, data in held.items()})
        assert ox.Client(store=store).submit(repeat, "a", 100_000).load() == "a" * 100_000
    assert here.ran() == ["repeat"] * 3
    with pytest.raises(ox.UsageError, match="no method `get_record`"):
        ox.Client(store={})


class Model:
    pass


def test_the_safe_serializer_loads_only_what_it_is_told_to():
    ox.Client().submit(Model)
    with pytest.raises(pickle.UnpicklingError, match=r"(?s)Model.*extra_classes"):
        ox.Client(serializer=ox.SafePickleSerializer()).submit(Model).load()
    assert type(ox.Client(serializer=ox.SafePickleSerializer(extra_classes=[Model])).submit(Model).load()) is Model


def test_a_hit_and_a_miss_give_the_same_under_a_serializer_that_loses_something():
    client = ox.Client(serializer=ox.JsonSerializer())
    pair = ox.cache(client=client)(lambda: (1, 2))
    assert [pair(), pair(), ox.Client().submit(pair).load()] == [[1, 2], [1, 2], (1, 2)]
    assert [client.submit(repr, each).load() for each in (client.submit(pair), (1, 2))] == ["[1, 2]", "(1, 2)"]
    with pytest.raises(ox.Error, match="keys of a dict"):
        client.submit(lambda: {1: 2})


def test_a_generator_is_refused_when_it_is_decorated():
    with pytest.raises(ox.UsageError, match="generator"):
        ox.cache(lambda: (yield))
