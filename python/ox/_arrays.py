"""The encoding of NumPy, pandas, Arrow, Polars and PyTorch values: their types and values, not their place in memory.

No library is imported here: whoever has such a value has imported it.
"""

from __future__ import annotations

import contextlib
import sys
from typing import Any, Callable

from ._hashing import digest

# Gives plain values that stand for one of a library's.
Reducer = Callable[[Any], object]


def _buffer(data: Any) -> bytes:
    view = memoryview(data)
    return digest(view.cast("B")) if view.nbytes else b""


def _array(array: Any) -> object:
    numpy = sys.modules["numpy"]
    plain = numpy.ndarray.view(array, numpy.ndarray)
    data: object
    if plain.dtype.names:
        # The gaps between fields hold anything.
        data = [plain[name] for name in plain.dtype.names]
    elif plain.dtype.hasobject or plain.dtype.kind == "T":
        data = plain.ravel().tolist()
    else:
        data = _buffer(numpy.ascontiguousarray(plain).reshape(-1).view(numpy.uint8)) if plain.nbytes else b""
    return plain.dtype, plain.shape, data


def _array_with_more(array: Any) -> object:
    numpy = sys.modules["numpy"]
    if type(array) is numpy.ndarray or isinstance(array, numpy.memmap):
        return _array(array)
    if "numpy.ma" in sys.modules and isinstance(array, numpy.ma.MaskedArray):
        return _array(array), numpy.ma.getmaskarray(array), array.view().fill_value, array.hardmask
    return _array(array), getattr(array, "__dict__", None)


def _dtype(dtype: Any) -> object:
    if dtype.names:
        return [(name, *dtype.fields[name]) for name in dtype.names], dtype.itemsize
    if dtype.subdtype:
        return dtype.subdtype
    return dtype.str if dtype.kind in "biufcmMOSU" else str(dtype), dtype.metadata and dict(dtype.metadata)


def _column(column: Any) -> object:
    """The values of a Series or an Index."""
    return column.to_numpy() if isinstance(column.dtype, sys.modules["numpy"].dtype) else column.array


def _extension_array(array: Any) -> object:
    pandas, dtype = sys.modules["pandas"], array.dtype
    if isinstance(dtype, pandas.CategoricalDtype):
        return array.categories, array.ordered, array.codes
    if hasattr(array, "asi8"):
        return str(dtype), getattr(dtype, "tz", None), array.asi8
    if isinstance(dtype, pandas.IntervalDtype):
        return array.closed, array.left, array.right
    if isinstance(dtype, pandas.SparseDtype):
        return dtype.fill_value, array.to_dense()
    if isinstance(dtype, pandas.StringDtype) and dtype.storage == "python":
        return dtype.na_value, array.isna(), array.to_numpy(dtype=object, na_value="")
    if type(array).__name__.startswith("Arrow") and hasattr(array, "__arrow_array__"):
        return str(dtype), dtype.na_value, array.__arrow_array__()
    if type(array).__name__ in ("BooleanArray", "IntegerArray", "FloatingArray"):
        return array.isna(), array.to_numpy(dtype=dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
    return dtype, list(array)


def _index(index: Any) -> object:
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.RangeIndex):
        return index.name, index.start, index.stop, index.step
    if isinstance(index, pandas.MultiIndex):
        return list(index.names), list(index.levels), list(index.codes)
    return index.name, getattr(index, "freq", None), _column(index)


def _labels(table: Any) -> object:
    own = {name: getattr(table, name, None) for name in table._metadata if name != "_name"}
    # Users label tables with attributes such as `name`. Libraries hang their own objects there too.
    labels = (item for item in sorted(vars(table).items()) if not item[0].startswith("_"))
    own.update(item for item in labels if isinstance(item[1], (str, int, float, tuple, list, dict)))
    return table.axes, dict(table.attrs), table.flags.allows_duplicate_labels, own


def _arrow_array(array: Any) -> object:
    """Neither its chunks nor the array that it is a slice of count."""
    pyarrow = sys.modules["pyarrow"]
    chunks = array.chunks if isinstance(array, pyarrow.ChunkedArray) else [array]
    # It may be too large for one chunk, or its chunks may have dictionaries that cannot be joined.
    with contextlib.suppress(pyarrow.ArrowInvalid, pyarrow.ArrowCapacityError, pyarrow.ArrowNotImplementedError):
        chunks = [pyarrow.concat_arrays(chunks)] if len(array) else []
    pieces = []
    for chunk in chunks:
        sink, batch = pyarrow.BufferOutputStream(), pyarrow.record_batch([chunk], names=[""])
        with pyarrow.ipc.new_stream(sink, batch.schema) as stream:
            stream.write_batch(batch)
        pieces.append(_buffer(sink.getvalue()))
    return array.type, pieces


def _polars_series(series: Any) -> object:
    polars = sys.modules["polars"]
    if series.dtype == polars.Object:
        return series.name, series.to_list()
    # Its codes depend on which other categories the process has seen. So do the views of text in the newer layout.
    plain = series.cast(polars.String) if series.dtype == polars.Categorical else series
    stream = plain.rechunk().to_frame().write_ipc_stream(None, compat_level=polars.CompatLevel.oldest())
    return str(series.dtype), _buffer(stream.getbuffer())


def _tensor(tensor: Any) -> object:
    """Its pickled form holds an address."""
    torch, plain = sys.modules["torch"], tensor.detach()
    data: object
    if plain.is_meta:
        data = None
    elif plain.is_quantized:
        data = plain.int_repr(), plain.dequantize()
    elif plain.layout != torch.strided:
        entries = plain.to_sparse().coalesce()
        data = entries.indices(), entries.values()
    else:
        flat = plain.cpu().resolve_conj().resolve_neg().contiguous().reshape(-1)
        data = _buffer(flat.view(torch.uint8).numpy()) if len(flat) else b""
    kind = str(tensor.dtype), str(tensor.layout), str(tensor.device), tuple(tensor.shape), tensor.requires_grad
    return kind, data, tensor.grad if tensor.is_leaf else None


# By the top-level package and the name of a class. Subclasses are covered too.
REDUCERS: dict[tuple[str, str], Reducer] = {
    ("numpy", "ndarray"): _array_with_more,
    ("numpy", "generic"): lambda scalar: _array(sys.modules["numpy"].asarray(scalar)),
    ("numpy", "dtype"): _dtype,
    ("pandas", "DataFrame"): lambda table: (_labels(table), [_column(column) for _, column in table.items()]),
    ("pandas", "Series"): lambda series: (_labels(series), series.name, _column(series)),
    ("pandas", "Index"): _index,
    ("pandas", "ExtensionArray"): _extension_array,
    ("pyarrow", "Table"): lambda table: (table.schema, table.num_rows, table.columns),
    ("pyarrow", "RecordBatch"): lambda table: (table.schema, table.num_rows, table.columns),
    ("pyarrow", "ChunkedArray"): _arrow_array,
    ("pyarrow", "Array"): _arrow_array,
    ("pyarrow", "Schema"): lambda schema: _buffer(schema.serialize()),
    ("pyarrow", "DataType"): lambda kind: _buffer(sys.modules["pyarrow"].schema([("", kind)]).serialize()),
    ("polars", "DataFrame"): lambda table: (table.height, table.get_columns()),
    ("polars", "Series"): _polars_series,
    # The rest of its state counts its searches.
    ("sklearn", "BinaryTree64"): lambda tree: (tree.__getstate__()[:7], tree.__getstate__()[11:]),
    ("torch", "Tensor"): _tensor,
}

# These stand for data that they have not read yet.
LAZY = {("polars", "LazyFrame"): "`.collect()`", ("pyarrow", "Dataset"): "`.to_table()`"}
