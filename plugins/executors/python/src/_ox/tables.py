"""The codecs for DataFrames, and the checks of what a table loses on its way to a file or from one."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Iterator
from importlib import import_module
from typing import IO, Any

from .losses import note, shown

PARQUET = "Parquet keeps types and values: end the file's name in `.parquet`"
PICKLE = "a pickle keeps every type: end the file's name in `.pkl`"
OWN_READING = 'use Parquet, or give the input `format = "path"` and read it with `dtype=str, keep_default_na=False`'

# A number whose first character says that it is a name: a postcode, an account, a telephone number.
PADDED = r"(?:0[0-9]+(?:\.[0-9]+)?|\+[0-9]{7,})"
# Past this, a float no longer holds every integer.
LARGEST_EXACT = 2**53
ROWS_AT_ONCE = 100_000
# Python objects are compared one by one, so only in so many rows.
ROWS_OF_OBJECTS = 10_000


def _pandas() -> Any:
    return import_module("pandas")


def _kind(values: Any) -> str:
    return str(_pandas().api.types.infer_dtype(values, skipna=True))


def has_labels(index: Any) -> bool:
    """False for row numbers, in whatever order filtering and sorting have left them."""
    is_named = any(name is not None for name in index.names)
    return is_named or (len(index) > 0 and _kind(index) != "integer")


def _with_index(value: Any) -> Any:
    """The table as text holds it: the labels of its rows are its first columns."""
    pandas = _pandas()
    if not isinstance(value, (pandas.DataFrame, pandas.Series)):
        raise TypeError("the format takes a pandas.DataFrame")
    table, index = value.to_frame() if isinstance(value, pandas.Series) else value, value.index
    if not has_labels(index):
        return table
    table = table.copy(deep=False)
    table.index = pandas.RangeIndex(len(table))
    for level, name in reversed(list(enumerate(index.names))):
        labels = pandas.Series(index.get_level_values(level))
        if name is None:
            name = "index" if index.nlevels == 1 else f"level_{level}"
            while name in table.columns:
                name += "_"
        # After `set_index(…, drop=False)` the column is there already.
        if name not in table.columns or not labels.equals(table[name]):
            table.insert(0, name, labels, allow_duplicates=True)
    return table


def dump_text(separator: str, value: Any, file: IO[bytes]) -> None:
    _with_index(value).to_csv(file, sep=separator, index=False)


@contextlib.contextmanager
def _checking(remedy: str) -> Iterator[None]:
    """A check that goes wrong must not cost the job its result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except Exception as error:
            note(f"it cannot be read again to check it ({str(error).strip() or type(error).__name__})", remedy)


def compare_text(separator: str, value: Any, file: IO[bytes]) -> None:
    """Reads the file as the next job will, which takes a fraction of the time that writing it took."""
    with _checking(PARQUET):
        table = _with_index(value)
        if table.columns.nlevels > 1:
            name = value.columns[0] if value.ndim == 2 else value.name
            note(f"column {shown(name)} has a name of several levels, and keeps only the first", PARQUET)
            return
        names = _pandas().read_csv(file, sep=separator, nrows=0).columns
        # The column of a Series without a name has no name to lose.
        for name, read in zip(table.columns, names) if value.ndim == 2 or value.name is not None else ():
            if name != read:
                remedy = "give each column a name of its own that is text, or use Parquet"
                note(f"the name of column {shown(name)} becomes {shown(read)}", remedy)
        # NumPy's integers and booleans always come back equal.
        places = [at for at, dtype in enumerate(table.dtypes) if not re.fullmatch(r"u?int\d+|bool", str(dtype))]
        if not places or not len(table):
            return
        file.seek(0)
        back = _pandas().read_csv(file, sep=separator, usecols=places)
        if len(back) != len(table):
            texts = ", ".join(f"`{table.columns[at]}`" for at in places if table.dtypes.iloc[at].kind == "O")
            note(f"{len(table)} rows become {len(back)}, through blanks or line ends in column {texts}", PARQUET)
            return
        for position, at in enumerate(places):
            change = _change(table.iloc[:, at], back.iloc[:, position])
            if change:
                note(f"in column `{table.columns[at]}`, {change}", PARQUET)


def _change(column: Any, back: Any) -> str:
    """An example of how a column differs from what text gives back. Another width of number is no difference."""
    if str(column.dtype) == "category":
        return "categories become plain values"
    is_there, is_back = column.notna().to_numpy(), back.notna().to_numpy()
    if (is_there & ~is_back).any():
        return f"{shown(_native(column[is_there & ~is_back].iloc[0]))} becomes a missing value"
    column, back = column[is_there], back[is_there]
    if not len(column):
        return ""
    first, first_back = _native(column.iloc[0]), _native(back.iloc[0])
    kinds = {_kind(column), _kind(back)}
    is_numeric = kinds <= {"floating", "mixed-integer-float"}
    if not is_numeric and not isinstance(first, type(first_back)):
        return f"{shown(first)} becomes {shown(first_back)}"
    if kinds == {"string"} and column.dtype == back.dtype:
        differs = column.array != back.array
    else:
        is_float = column.dtype.kind == back.dtype.kind == "f"
        dtype = getattr(column.dtype, "numpy_dtype", column.dtype) if is_float else object
        differs = column.to_numpy(dtype) != back.to_numpy(dtype)
    if not differs.any():
        return ""
    at = differs.argmax()
    return f"{shown(_native(column.iloc[at]))} becomes {shown(_native(back.iloc[at]))}"


def _native(value: Any) -> Any:
    """In Python's own types, with every sequence as a list."""
    if isinstance(value, dict):
        return {key: _native(each) for key, each in value.items()}
    if isinstance(value, (list, tuple)):
        return list(map(_native, value))
    if getattr(getattr(value, "dtype", None), "kind", "M") in "mM":
        return value
    return _native(value.tolist()) if value.dtype.kind == "O" else value.tolist()


def load_text(separator: str, file: IO[bytes]) -> Any:
    table = _pandas().read_csv(file, sep=separator)
    first, remedy = str(table.columns[0]), 'give the input `format = "path"`, and read it with your own `read_csv`'
    if first.startswith(("# ", "##")):
        note(f"the comment {shown(first)} is taken for the header", remedy)
    elif len(table.columns) == 1 and (other := re.search(r"[;\t]|,(?! )", first.replace(separator, ""))):
        note(f"its one column {shown(first)} looks like several with {shown(other[0])} between them", remedy)
    if file.seekable():
        with _checking(OWN_READING):
            _compare_with_fields(separator, table, file)
    return table


def _compare_with_fields(separator: str, table: Any, file: IO[bytes]) -> None:
    """Notes fields that were taken for numbers or gaps, and plainly are not. Few tables need a second reading."""
    numbers: list[int] = []
    # For each column in doubt, the pattern of the fields that it may have lost.
    doubts: dict[int, str] = {}
    for at, dtype in enumerate(table.dtypes):
        column = table.iloc[:, at]
        if dtype.kind == "O" and _kind(column) == "string":
            # Most often `NA` does mean a gap, but not among the codes of countries.
            if column.hasnans:
                is_code = column.dropna().head(1000).str.fullmatch("[A-Z]{2}").all()
                doubts[at] = "(?:None|NA)" if is_code else "None"
        elif dtype.kind != "b":
            numbers.append(at)
    for pattern in set(doubts.values()):
        if not any(_fields(separator, pattern, file)):
            doubts = {at: other for at, other in doubts.items() if other != pattern}
    padded = list(set(map(float, _fields(separator, PADDED, file)))) if numbers else []
    for at in numbers:
        column = table.iloc[:, at]
        if column.dtype.kind == "f" and column.abs().max() >= LARGEST_EXACT:
            doubts[at] = f"(?:{PADDED}|-?[0-9]{{16,}})"
        elif padded and (column.dtype.kind == "O" or column.astype(float).isin(padded).any()):
            doubts[at] = PADDED
    if not doubts:
        return
    file.seek(0)
    # Rows that are longer than the header begin with an index, which shifts the columns that `usecols` counts.
    is_shifted = has_labels(_pandas().read_csv(file, sep=separator, nrows=1, dtype=str).index) or table.index[0] != 0
    file.seek(0)
    columns = None if is_shifted else list(doubts)
    as_text = {"dtype": str, "na_filter": False, "chunksize": ROWS_AT_ONCE}
    start = 0
    for fields in _pandas().read_csv(file, sep=separator, usecols=columns, **as_text):
        for at, pattern in sorted(doubts.items()):
            column = fields[table.columns[at]].str.strip()
            for row in column.str.fullmatch(pattern, na=False).to_numpy(bool).nonzero()[0]:
                text, value = column.iloc[row], _native(table.iloc[start + row, at])
                if text != (f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)):
                    change = shown(value) if value == value else "a missing value"
                    note(f"in column `{table.columns[at]}`, {shown(text)} becomes {change}", OWN_READING)
                    del doubts[at]
                    break
        start += len(fields)
        if not doubts:
            break


def _fields(separator: str, pattern: str, file: IO[bytes]) -> Iterator[bytes]:
    """The fields that match, and some words of longer fields. This search is far quicker than parsing."""
    field = re.compile(f",({pattern})(?=,)".encode())
    as_commas = bytes.maketrans(f'{separator}\r\n" '.encode(), b",,,,,")
    file.seek(0)
    while block := file.read(1 << 20):
        yield from field.findall((b"," + block + file.readline() + b",").translate(as_commas))


def dump_parquet(value: Any, file: IO[bytes]) -> None:
    if not isinstance(value, _pandas().DataFrame):
        raise TypeError("the format takes a pandas.DataFrame")
    value.to_parquet(file)
    _compare_with_arrow(value)


def dump_arrow(value: Any, file: IO[bytes]) -> None:
    is_frame = hasattr(value, "iloc") and hasattr(value, "columns")
    if is_frame and isinstance(value.index, _pandas().RangeIndex) and value.index.name is not None:
        # Arrow keeps a range only as a remark for pandas, so the Table would have no such column.
        labels = _pandas().Index(value.index.to_numpy(), name=value.index.name)
        value = value.copy(deep=False)
        value.index = labels
    import_module("pyarrow.feather").write_feather(value, file)
    if is_frame:
        _compare_with_arrow(value)


def _compare_with_arrow(table: Any) -> None:
    """Arrow, and so Parquet, keeps typed columns. It has to find one type for a column of Python objects."""
    with _checking(PICKLE):
        if table.columns.nlevels == 1 and _kind(table.columns).startswith("mixed"):
            for name in (name for name in table.columns if not isinstance(name, str)):
                note(f"the name of column {shown(name)} becomes text", PICKLE)
        for at, dtype in enumerate(table.dtypes):
            if str(dtype) != "object" or not _kind(table.iloc[:, at]).startswith(("mixed", "integer")):
                continue
            column = table.iloc[:, at]
            stored = import_module("pyarrow").array(column, from_pandas=True)
            rows = column.notna().to_numpy().nonzero()[0][:ROWS_OF_OBJECTS]
            # Integers become floats if any row has a gap, and the null at the end stands for those.
            back = stored.take([*map(int, rows), *[None] * bool(stored.null_count)]).to_pandas()
            for one, other in zip(map(_native, column.iloc[rows]), map(_native, back)):
                if one != other and repr(one) != repr(other):
                    note(f"in column `{table.columns[at]}`, {shown(one)} becomes {shown(other)}", PICKLE)
                    break
