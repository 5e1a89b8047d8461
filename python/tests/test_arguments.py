"""Values in keys: those that differ never share a result, and equal ones always do."""

import collections
import dataclasses
import datetime
import decimal
import enum
import fractions
import functools
import io
import logging
import os
import pathlib
import pickle
import random
import re
import socket
import sqlite3
import threading
import types
import unittest.mock
import uuid

import ox
import pytest
from support import need, note


@dataclasses.dataclass
class Point:
    x: object
    _y: object = 0


@dataclasses.dataclass
class Twin:
    x: object
    _y: object = 0


class Colour(enum.IntEnum):
    RED = 1
    BLUE = 2


class Box:
    def __init__(self, item, hidden=0):
        self.item, self._hidden = item, hidden


class Slotted:
    __slots__ = ("item",)

    def __init__(self, item):
        self.item = item


class Tagged(list):
    def __init__(self, tag):
        self.tag = tag


Pair = collections.namedtuple("Pair", "a b")


def cycle(item):
    made = [item]
    made.append(made)
    return made


def plain():
    day = datetime.datetime(2020, 1, 1)
    return [
        *(
            None,
            ...,
            True,
            False,
            0,
            1,
            -1,
            1.0,
            0.0,
            -0.0,
            float("nan"),
            1j,
            10**5000,
            "",
            "1",
            "None",
            b"1",
            "\udc80",
        ),
        *(bytearray(b"1"), memoryview(b"1"), (), [], {}, set(), frozenset(), (1,), [1], {1}, frozenset({1}), {1: None}),
        *([[1], 2], [1, [2]], [[1, 2]], ["a", "b"], ["ab"], {"a": 1, "b": 2}, {"b": 2, "a": 1}, {"a": 2, "b": 1}),
        *(
            [1] * 300,
            [1.0] * 300,
            [True] * 300,
            (1,) * 300,
            "x" * 3_000_000,
            "x" * 2_999_999 + "y",
            set(map(str, range(99))),
        ),
        *(collections.OrderedDict(a=1), collections.Counter(a=1), collections.deque([1]), collections.deque([1], 5)),
        *(collections.defaultdict(int), collections.defaultdict(list), Pair(1, 2), (1, 2), range(2), slice(2)),
        *(day, day.date(), day.replace(fold=1), day.replace(tzinfo=datetime.timezone.utc), datetime.timedelta(1)),
        *(decimal.Decimal("1.0"), decimal.Decimal("1.00"), fractions.Fraction(1), uuid.UUID(int=1), uuid.UUID(int=2)),
        *(
            pathlib.Path("a"),
            pathlib.PurePosixPath("a"),
            pathlib.Path("b"),
            "a",
            re.compile("a"),
            re.compile("a", re.I),
        ),
        *(Point(1), Point(2), Point(1, 1), Twin(1), Colour.RED, Colour.BLUE, Box(1), Box(2), Box(Box(1))),
        *(Slotted(1), Slotted(2), Tagged(1), Tagged(2), types.SimpleNamespace(a=1), types.SimpleNamespace(a=2)),
        *(cycle(1), cycle(2), io.BytesIO(b"a"), io.BytesIO(b"b"), random.Random(1), random.Random(2)),
        *(int, float, Box, len, max, os, re, "a".upper, "b".upper, "a".lower, str.upper, list[int], list[str]),
        *(functools.partial(max, 1), functools.partial(max, 2), Box(1).__init__, Box(2).__init__),
        lambda: 1,
        lambda: 2,
    ]


def arrays():
    np = need("numpy")
    grid, record = np.arange(6), [("a", "i1"), ("b", "f8")]
    return [
        *(grid, grid.reshape(2, 3), grid.reshape(3, 2), grid.reshape(3, 2).T, grid.astype("u8"), grid.view("f8")),
        *(grid[::2], grid[:0], grid[:0].astype("f4"), grid.astype(">i8"), grid.astype("M8[s]"), grid.astype("M8[D]")),
        *(grid.astype(object), grid.astype(str), grid.astype(np.dtypes.StringDType()), np.array([[1], "a"], object)),
        *(np.ma.array(grid), np.ma.array(grid, mask=grid > 2), np.zeros(2, record), np.ones(2, record)),
        *(np.array(1), np.int64(1), np.int32(1), np.float64(1), 1.0, np.str_("a"), np.dtype("i4"), np.dtype("i8")),
        *(np.zeros(1_000_000), np.eye(1, 1_000_000, 500_000)[0], np.add, np.subtract, np.mean, np.median),
        *(np.random.default_rng(1), np.random.default_rng(2), np.random.RandomState(1)),
    ]


def frames():
    pd = need("pandas")
    table, days = pd.DataFrame({"a": [1, 2], "b": ["x", None]}), pd.date_range("2020", periods=2)
    noted = table.copy()
    noted.attrs["unit"] = "m"
    kinds = "int64", "Int64", "float64", "Float64", "category", "object", "string", "int64[pyarrow]", "Sparse[int]"
    return [
        *(table, noted, table[["b", "a"]], table.iloc[::-1], table.set_axis([5, 6]), table.rename_axis("n")),
        *(
            table.rename(columns={"a": "c"}),
            table.assign(b=["x", ""]),
            table.set_index(["a", "b"]),
            table.a,
            table.a.rename("c"),
        ),
        *(pd.Series([1, 2]).astype(kind) for kind in kinds),
        *(pd.Series([1, 3]).astype(kind) for kind in kinds),
        *(
            pd.Series([1, None], dtype="Int64"),
            pd.Series([1, 0], dtype="Int64"),
            pd.Series([[1], [2]]),
            pd.Series(["1", 2]),
        ),
        *(pd.Categorical([1], [1, 2]), pd.Categorical([1], [1, 3]), pd.Categorical([1], [1, 2], ordered=True)),
        *(days, days.tz_localize("UTC"), days.tz_localize("UTC").tz_convert("Asia/Tokyo"), days.to_period("D")),
        *(
            pd.Series(days),
            pd.Series(days + pd.Timedelta("1s")),
            pd.interval_range(0, 2),
            pd.interval_range(0, 2, closed="left"),
        ),
        *(
            days[0],
            days[1],
            pd.NA,
            pd.NaT,
            pd.Series(["a", None], dtype="string[python]"),
            pd.Series(["a", ""], dtype="string[python]"),
        ),
    ]


def arrow():
    pa = need("pyarrow")
    table = pa.table({"a": [1, 2, 3], "b": ["x", None, "z"]})
    return [
        *(
            table,
            table.slice(1),
            table.slice(0, 2),
            table.rename_columns(["a", "c"]),
            table.to_batches()[0],
            table.schema,
        ),
        *(table.replace_schema_metadata({"k": "v"}), table["a"], pa.array([1, 2, 3]), pa.array([1, 2, 3], pa.int8())),
        *(
            pa.array([1, None]),
            pa.array([1, 0]),
            pa.array([[1], [2, 3]]),
            pa.array([[1, 2], [3]]),
            pa.scalar(1),
            pa.scalar(2),
        ),
        *(
            pa.array(["a"]).dictionary_encode(),
            pa.array(["b"]).dictionary_encode(),
            pa.array([], pa.int8()),
            pa.array([]),
        ),
    ]


def polars():
    pl = need("polars")
    table = pl.DataFrame({"a": [1, 2, 3], "b": ["x", None, "long enough to be out of line"]})
    return [
        *(table, table[1:], table[:2], table.rename({"a": "c"}), table.cast({"a": pl.Int8}), table["a"], table["b"]),
        *(table["b"].cast(pl.Categorical), table["b"].reverse().cast(pl.Categorical), table["b"].fill_null("")),
        *(pl.Series([[1], [2, 3]]), pl.Series([[1, 2], [3]]), pl.Series(["a"], dtype=pl.Enum(["a", "b"]))),
        *(
            pl.Series(["a"], dtype=pl.Enum(["a", "c"])),
            pl.Series([Box(1)], dtype=pl.Object),
            pl.col("a") + 1,
            pl.col("a") + 2,
        ),
    ]


def models():
    linear, trees, sparse = need("sklearn.linear_model"), need("sklearn.ensemble"), need("scipy.sparse")
    rows = [[0], [1], [2], [3]]
    forests = [trees.RandomForestRegressor(2, random_state=0).fit(rows, [1, 2, 3, last]) for last in (4, 5)]
    return [
        linear.Ridge(1),
        linear.Ridge(2),
        linear.Ridge(1).fit(rows, [1, 2, 3, 4]),
        *forests,
        sparse.eye(2).tocsr(),
        sparse.eye(3).tocsr(),
    ]


def take(value):
    return None


def keys(values):
    client = ox.Client()
    return [client.submit(take, value).key for value in values]


@pytest.mark.parametrize("make", [plain, arrays, frames, arrow, polars, models])
def test_values_that_differ_have_other_keys_and_the_same_ones_in_every_process(here, make):
    values = make()
    found = keys(values)
    assert [values[at] for at, key in enumerate(found) if found.count(key) > 1] == []
    program = f"import test_arguments as t; print(*t.keys(t.{make.__name__}()))"
    path = os.pathsep.join([os.path.dirname(__file__), os.environ.get("PYTHONPATH", "")])
    others = here.python("-c", program, env={**os.environ, "PYTHONHASHSEED": "7", "PYTHONPATH": path}).split()
    assert [value for value, key, other in zip(values, found, others) if key != other] == []


def test_how_a_value_was_made_or_lies_in_memory_does_not_count():
    np, pd, pa, pl = map(need, ("numpy", "pandas", "pyarrow", "polars"))
    grid, shared = np.arange(6).reshape(2, 3), Point([1])
    grown = pd.DataFrame({"a": [1]})
    grown["b"] = 2
    pairs = [
        ([shared, shared], [Point([1]), Point([1])]),
        (["ab"] * 20, ["".join("ab") for _ in range(20)]),
        ({1, 9, 17}, {17, 9, 1}),
        (grid, np.asfortranarray(grid)),
        (grid[:, ::2], np.array([[0, 2], [3, 5]])),
        (grown, pd.DataFrame({"a": [1], "b": [2]})),
        (pa.chunked_array([["a"], ["b", None]]), pa.chunked_array([["z", "a", "b", None]])[1:]),
        (pl.concat([pl.Series(["a"]), pl.Series(["b" * 20])]), pl.Series(["z" * 20, "a", "b" * 20])[1:]),
    ]
    assert [pair for pair in pairs if len(set(keys(pair))) > 1] == []


def test_arguments_are_bound_to_names_with_their_defaults(here):
    def scale(x, k=3):
        note(x)
        return x * k

    cached, client = ox.cache(scale), ox.Client()
    assert [cached(2), cached(2, 3), cached(k=3, x=2), client.submit(functools.partial(scale, k=3), 2).load()] == [
        6
    ] * 4
    assert (here.ran(), cached(2, 4), cached.__name__, cached.__wrapped__) == (["2"], 8, "scale", scale)
    with pytest.raises(TypeError, match=r"scale\(\): missing a required argument: 'x'"):
        cached()


def test_a_wrapper_that_adds_an_argument_does_not_confuse_the_others():
    def inner(first, a=1, b=2):
        return a, b

    cached = ox.cache(functools.wraps(inner)(lambda *args: inner(0, *args)))
    assert [cached(5), cached(5, 1)] == [(5, 2), (5, 1)]


def test_a_method_and_a_callable_object_count_with_their_state(here):
    class Scaler:
        def __init__(self, k):
            self._k, self._unread = k, threading.Thread()

        @ox.cache
        def apply(self, x):
            note(x)
            return x * self._k

        def __call__(self, x):
            return x + self._k

    assert [Scaler(2).apply(3), Scaler(2).apply(3), Scaler(4).apply(3), here.ran()] == [6, 6, 12, ["3", "3"]]
    assert [ox.Client().submit(Scaler(k), 3).load() for k in (1, 2)] == [4, 5]


@pytest.mark.parametrize(
    "read",
    [
        lambda box: box._hidden,
        lambda box: getattr(box, "_hid" + str.lower("DEN")),
        lambda box: sum(vars(box).values()),
        lambda box: 1 + (pickle.dumps(box) != pickle.dumps(Box(0, 1))),
        lambda box: int("{0._hidden}".format(box)),  # noqa: UP030, UP032
    ],
)
def test_a_private_attribute_counts_if_it_is_read(read):
    assert [ox.cache(read)(Box(0, hidden)) for hidden in (1, 2)] == [1, 2]


def test_a_private_attribute_that_only_a_later_argument_reads_counts():
    cached = ox.cache(lambda box, read: read(box))
    assert [cached(Box(0, hidden), lambda box: box._hidden) for hidden in (1, 2)] == [1, 2]


def test_a_private_attribute_that_is_not_read_does_not_count():
    assert len(set(keys([Box(1, 1), Box(1, 2), Box(1, threading.Thread())]))) == 1


def test_a_private_attribute_that_a_result_takes_over_counts(here):
    bundle = ox.cache(lambda box: (note("ran"), {"box": box})[1])
    assert [bundle(Box(0, hidden))["box"]._hidden for hidden in (1, 2, 1, 2)] == [1, 2, 1, 2]
    assert here.ran() == ["ran"] * 2


def test_filling_a_cached_property_is_no_change():
    class Lazy:
        @functools.cached_property
        def size(self):
            return 3

    shared = Lazy()
    assert ox.cache(lambda own: own.size + shared.size)(Lazy()) == 6


def test_what_a_mock_gives_is_not_cached():
    cached = ox.cache(lambda: os.getppid())
    for answer in 1, 2:
        with unittest.mock.patch("os.getppid", return_value=answer), pytest.warns(ox.CacheWarning, match="mock"):
            assert cached() == answer
    assert cached() == os.getppid()


def test_a_cache_key_wins():
    class Database:
        def __init__(self, version):
            self.version, self.connection = version, socket.socket

        def __cache_key__(self):
            return self.version // 10

    first, same, other = keys([Database(1), Database(2), Database(10)])
    assert first == same != other


@pytest.mark.parametrize(
    "make", [threading.Lock, object, lambda: iter([1]), lambda: (x for x in [1]), lambda: sqlite3.connect(":memory:")]
)
def test_what_cannot_be_keyed_is_an_error_that_names_the_argument_and_the_remedy(here, make):
    def use(x, handle):
        note(x)
        return x

    with pytest.raises(ox.UnkeyableError, match=r"argument `handle` of `use`: `handle\['a'\].item` is") as raised:
        ox.cache(use)(1, {"a": Box(make())})
    assert "__cache_key__" in str(raised.value) and 'ignore=["handle"]' in str(raised.value)
    ignoring = ox.cache(ignore=["handle"])(use)
    assert [ignoring(1, make()), ignoring(1, make()), here.ran()] == [1, 1, ["1"]]


def test_a_lazy_table_is_refused():
    with pytest.raises(ox.UnkeyableError, match="collect"):
        keys([need("polars").LazyFrame({"a": [1]})])


def test_what_lies_too_deep_is_an_error():
    deep = Box(Box(Box(datetime.date.min)))
    with pytest.raises(ox.UnkeyableError, match=r"(?s)`value.item.item` lies deeper.*serialization_depth"):
        ox.cache(take, serialization_depth=2)(deep)
    assert ox.Client(serialization_depth=3).submit(take, deep).load() is None
    with pytest.raises(ox.UnkeyableError, match="argument `value`"):
        keys([functools.reduce(lambda inner, _: [inner], range(100_000), [])])


def test_ignoring_what_is_no_argument_is_an_error():
    with pytest.raises(ox.UsageError, match="`take` has no argument `valeu`"):
        ox.cache(ignore=["valeu"])(take)


def test_a_variable_that_cannot_be_keyed_is_an_error_but_a_lock_or_a_logger_is_none():
    connection, lock, log = sqlite3.connect(":memory:"), threading.Lock(), logging.getLogger("a")
    with pytest.raises(ox.UnkeyableError, match="the variable `connection`"):
        ox.cache(lambda: connection)()
    assert ox.cache(lambda: (lock.locked(), log.name))() == (False, "a")


def test_an_event_counts_only_if_it_is_asked():
    event = threading.Event()
    asks, tells = ox.cache(lambda: event.is_set()), ox.cache(lambda: event.set())
    assert [asks(), tells(), asks()] == [False, None, True]


def test_a_count_of_calls_does_not_count():
    calls, total = [], 0

    @ox.cache
    def double(x):
        nonlocal total
        total += 1
        calls.append(x)
        return x * 2

    assert [double(1), double(1), calls, total] == [2, 2, [1], 1]


def test_a_call_that_changes_what_it_read_is_not_cached():
    seen = []

    @ox.cache
    def count():
        seen.append(1)
        return len(seen)

    draw = ox.cache(lambda generator: generator.random())
    for _ in range(2):
        seen.clear()
        ours, theirs = random.Random(1), random.Random(1)
        with pytest.warns(ox.CacheWarning, match="is not cached"):
            assert [count(), count(), draw(ours), draw(ours)] == [1, 2, theirs.random(), theirs.random()]


def test_an_outdated_memo_does_not_poison_the_cache():
    rate = 1
    helper = functools.cache(lambda: rate)
    cached = ox.cache(lambda x: helper() * x)
    assert [cached(1), cached(2)] == [1, 2]
    rate = 5
    with pytest.warns(ox.CacheWarning, match="cache_clear"):
        assert cached(1) == 1
    helper.cache_clear()
    assert [cached(1), cached(2)] == [5, 10]


def test_a_call_that_changes_its_argument_is_cached_with_a_warning():
    @ox.cache
    def grow(items):
        items.append(0)
        return len(items)

    with pytest.warns(ox.CacheWarning, match="changed its argument `items`"):
        assert [grow([]), grow([0])] == [1, 2]
    assert grow([]) == 1
