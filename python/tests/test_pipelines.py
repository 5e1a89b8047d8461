"""Wiring, mapping and nesting."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import ox
import pytest
from support import Counting, note


@ox.node(output_name="clean")
def clean(text):
    note(f"clean {text}")
    if os.path.exists(f"broken-{text}"):
        raise OSError(text)
    return text.lower()


@ox.node(output_name="code")
def encode(clean, shift=0):
    note(f"encode {clean}")
    return ord(clean) + shift


@ox.node
def total(codes, start=0):
    note("total")
    return sum(codes, start)


@ox.node(output_name="text", cache=False)
def fetch(name):
    note("fetch")
    with open(name) as file:
        return file.read()


def disk(**options):
    return ox.DiskCache(path=".cache", **options)


def over_corpus(**options):
    inner = ox.Pipeline(nodes=[clean, encode], **options)
    return inner.as_node(input_mapping={"corpus": "text"}, output_mapping={"code": "codes"}, map_over="corpus")


def test_nodes_are_wired_by_name_and_cached_only_with_a_cache(here):
    for pipeline, runs in (ox.Pipeline(nodes=[encode, clean]), 2), (ox.Pipeline([encode, clean], cache=disk()), 1):
        assert [pipeline.run(inputs={"text": "A"}) for _ in range(2)] == [{"clean": "a", "code": 97}] * 2
        assert here.ran() == ["clean A", "encode a"] * runs
    assert (pipeline.run({"text": "a", "shift": 1})["code"], here.ran()) == (98, ["clean a", "encode a"])
    assert not os.path.exists(".oxymake") and clean("B") == "b"


def test_an_uncached_node_that_gives_the_same_value_leaves_the_rest_cached(here):
    pipeline = ox.Pipeline([fetch, clean], cache=disk())
    for text, ran in ("A", ["clean A"]), ("A", []), ("B", ["clean B"]):
        here.write("live", text)
        assert (pipeline.run({"name": "live"})["clean"], here.ran()) == (text.lower(), ["fetch", *ran])


def test_a_node_keeps_its_own_cache_in_a_pipeline_that_has_none(here):
    pipeline = ox.Pipeline([ox.node(output_name="y")(ox.cache(lambda x: note(x)))])
    assert (pipeline.map({"x": [1, 1]}, "x"), here.ran()) == ({"y": [None, None]}, ["1"])


def test_a_hit_loads_only_what_is_asked_for():
    serializer = Counting()
    pipeline = ox.Pipeline([clean, encode], cache=disk(serializer=serializer))
    pipeline.map({"text": ["A", "B"]}, "text")
    serializer.loaded.clear()
    outputs = pipeline.map({"text": ["A", "B"]}, "text")
    assert (list(outputs), serializer.loaded) == (["clean", "code"], [])
    assert outputs["code"] == serializer.loaded == [97, 98]


def test_items_are_cached_one_by_one_whatever_their_order_batch_or_mode(here):
    pipeline = ox.Pipeline([clean, encode], cache=disk())
    inputs = {"text": ["A", "B"], "shift": [0, 10]}
    assert pipeline.map(inputs, map_over=["text", "shift"], map_mode="product")["code"] == [97, 107, 98, 108]
    assert here.ran() == ["clean A", "encode a", "encode a", "clean B", "encode b", "encode b"]
    assert pipeline.map(inputs, map_over=["shift", "text"])["code"] == [97, 108]
    assert pipeline.map({"text": iter("BAB")}, map_over="text") == {"clean": ["b", "a", "b"], "code": [98, 97, 98]}
    assert pipeline.run({"text": "B", "shift": 10})["code"] == 108
    assert (pipeline.map({"text": []}, "text"), here.ran()) == ({"clean": [], "code": []}, [])


class Item:
    def __init__(self, hidden):
        self._hidden = hidden


class Open(Item):
    def size(self):
        return self._hidden


def test_a_batch_gives_each_item_the_key_that_it_has_alone(here):
    @ox.node
    def measure(item, shared):
        note("measure")
        return item.size() if hasattr(item, "size") else 0

    pipeline, items = ox.Pipeline([measure], cache=disk()), [1, Item(1), Open(1), Open(2), list(range(999))]
    shared = Item(5)
    assert [pipeline.run({"item": item, "shared": shared})["measure"] for item in items] == [0, 0, 1, 2, 0]
    here.ran()
    assert (pipeline.map({"item": items, "shared": shared}, "item")["measure"], here.ran()) == ([0, 0, 1, 2, 0], [])


def test_a_node_that_changes_an_input_is_not_cached():
    pipeline = ox.Pipeline([ox.node(output_name="y")(lambda x, seen: seen.append(x) or len(seen))], cache=disk())
    for _ in range(2):
        with pytest.warns(ox.CacheWarning, match="changed its input `seen`"):
            assert pipeline.map({"x": [1, 2, 3], "seen": []}, "x")["y"] == [1, 2, 3]


def test_a_failed_batch_resumes(here):
    pipeline = ox.Pipeline([clean, encode], cache=disk())
    here.write("broken-B", "")
    with pytest.raises(OSError, match="B"):
        pipeline.map({"text": list("ABC")}, "text")
    os.remove("broken-B")
    assert here.ran() == ["clean A", "encode a", "clean B"]
    assert pipeline.map({"text": list("ABC")}, "text")["code"] == [97, 98, 99]
    assert here.ran() == ["clean B", "encode b", "clean C", "encode c"]


def test_a_nested_pipeline_that_hits_as_a_whole_does_not_look_inside(here):
    def run(corpus, start=0):
        cache = disk(serializer=Counting())
        outputs = ox.Pipeline([over_corpus(), total], cache=cache).run({"corpus": corpus, "start": start})
        return outputs["total"], here.ran(), cache.stats()["hits"], cache._runner.serializer.loaded

    assert run(["A", "B"])[:2] == (195, ["clean A", "encode a", "clean B", "encode b", "total"])
    assert run(["A", "B"]) == (195, [], 2, [195])
    assert run(["A", "B"], start=5) == (200, ["total"], 1, [97, 98, 200])
    assert run(["B", "C"])[:2] == (197, ["clean C", "encode c", "total"])


def test_what_a_whole_hit_has_lost_is_computed_again(here):
    pipeline = ox.Pipeline([over_corpus(cache=ox.DiskCache(".inner"))])
    wrapped = ox.Pipeline([pipeline], cache=disk())
    wrapped.run({"corpus": ["A", "B"]})
    here.ran()
    shutil.rmtree(".inner")
    outputs = wrapped.run({"corpus": ["A", "B"]})
    assert here.ran() == []
    assert (outputs["codes"], len(here.ran())) == ([97, 98], 4)


def test_an_edit_inside_a_nested_pipeline_invalidates_it(here):
    here.write(
        "main.py",
        """
        import ox
        from notes import note
        def helper(): return 1
        @ox.node(output_name="a")
        def first(x): note("first"); return x
        @ox.node(output_name="b")
        def second(a): note("second"); return a + helper()
        deep = ox.Pipeline([ox.Pipeline([ox.Pipeline([first, second])])], cache=ox.DiskCache(path=".cache"))
        print(deep.run({"x": 1})["b"])
        """,
    )
    assert [here.main(), here.main()] == [("2", ["first", "second"]), ("2", [])]
    here.edit("main.py", "return 1", "return 2")
    assert here.main() == ("3", ["second"])


def test_a_nested_pipeline_with_an_uncached_node_is_looked_into(here):
    pipeline = ox.Pipeline([ox.Pipeline([ox.Pipeline([fetch]), clean]), encode], cache=disk())
    for text, ran in ("A", ["clean A", "encode a"]), ("A", []), ("B", ["clean B", "encode b"]):
        here.write("live", text)
        assert (pipeline.run({"name": "live"})["code"], here.ran()) == (ord(text.lower()), ["fetch", *ran])


@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_file_that_a_nested_node_names_is_looked_at_again(here, is_hidden):
    inner = ox.Pipeline(
        [ox.node(output_name="file")(lambda: ox.File("a")), ox.node(output_name="text")(lambda file: file.read_text())]
    )
    namesake = [ox.node(output_name="file")(lambda: 0)] * is_hidden
    pipeline = ox.Pipeline([ox.Pipeline([inner.as_node(output_mapping={"text": "read"}), *namesake])], cache=disk())
    for text in "12":
        here.write("a", text)
        assert pipeline.run()["read"] == text


def test_a_nested_pipeline_inherits_overrides_or_switches_off(here):
    def second_run(outer, **inner):
        pipeline = ox.Pipeline([ox.Pipeline([clean], **inner), encode], cache=outer)
        pipeline.run({"text": "A"})
        here.ran()
        return pipeline.run({"text": "A"})["code"], here.ran()

    assert second_run(None, cache=ox.DiskCache("own")) == (97, ["encode a"])
    assert second_run(disk(), cache=ox.DiskCache("own")) == (97, [])
    assert second_run(disk(), cache=None) == (97, ["clean A"])
    assert disk().log(clean) == []
    assert (second_run(disk()), len(disk().log(clean))) == ((97, []), 1)


def test_one_pipeline_can_be_nested_twice_and_maps_can_nest():
    inner = ox.Pipeline([clean, encode])
    twice = [inner.as_node({name: "text"}, {"code": f"code_{name}"}) for name in "xy"]
    assert ox.Pipeline(twice, cache=disk()).run({"x": "A", "y": "B"}) == {"code_x": 97, "code_y": 98}
    outer = ox.Pipeline([over_corpus(), total], cache=disk())
    for _ in range(2):
        outputs = outer.map({"corpus": [["A"], ["B", "C"]]}, "corpus")
        assert outputs == {"clean": [["a"], ["b", "c"]], "codes": [[97], [98, 99]], "total": [97, 197]}


def test_a_cache_with_an_executor_runs_items_side_by_side():
    meeting = threading.Barrier(2, timeout=60)

    @ox.node
    def meet(x):
        meeting.wait()
        return x

    with ThreadPoolExecutor(2) as pool:
        assert ox.Pipeline([meet], cache=disk(executor=pool)).map({"x": [1, 2]}, "x") == {"meet": [1, 2]}


def test_a_long_map_shows_its_progress_and_a_short_one_does_not(capsys, monkeypatch):
    pipeline = ox.Pipeline([clean], name="texts")
    monkeypatch.setattr("ox._progress.QUIET", 3600)
    pipeline.map({"text": list("ABC")}, "text")
    monkeypatch.setattr("ox._progress.QUIET", 0)
    pipeline.map({"text": list("ABC")}, "text", progress=False)
    assert capsys.readouterr().err == ""
    pipeline.map({"text": list("ABC")}, "text")
    assert [line.split(",")[0] for line in capsys.readouterr().err.splitlines()] == ["texts: 1/3", "texts: 3/3"]


BOTH = ox.Pipeline([clean, encode])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: BOTH.run({}), "the input `text` is missing, which `clean` needs"),
        (lambda: BOTH.run({"text": "a", "shfit": 1}), "`shfit`, which is no input"),
        (lambda: BOTH.run({"text": "a", "clean": "b"}), "`clean`, which is no input"),
        (lambda: BOTH.map({"text": "ab"}, "text"), "cannot map over `text`"),
        (lambda: BOTH.map({"text": ["a"], "shift": [1, 2]}, ["text", "shift"]), "`text` has 1, `shift` has 2"),
        (lambda: BOTH.map({"text": ["a"]}, "text", "cross"), "`map_mode` is 'cross'"),
        (lambda: BOTH.map({"text": range(9999), "shift": range(9999)}, ["text", "shift"], "product"), "the limit"),
        (lambda: BOTH.as_node({"text": "corpus"}), "`corpus`, which is no input"),
        (lambda: BOTH.as_node(output_mapping={"codes": "code"}), "`codes`, which is no output"),
        (lambda: ox.Pipeline([clean, clean]), "have the output `clean`"),
        (lambda: ox.Pipeline([clean, ox.node(output_name="text")(lambda clean: 0)]), "cycle"),
        (lambda: ox.Pipeline([len]), "is no node"),
        (lambda: ox.Pipeline([clean], cache=".cache"), "is no cache"),
        (lambda: ox.S3Cache("redis://127.0.0.1"), "s3://"),
    ],
)
def test_a_mistake_is_an_error_before_anything_runs(here, mistake, message):
    with pytest.raises(ox.UsageError, match=message):
        mistake()
    assert here.ran() == []
