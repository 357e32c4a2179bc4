"""Tables that are stored by column: data frames of pandas and Polars, and Parquet files.

They are read as the same table in a text file would be, with the names of the columns as line 1
and the labels of the rows as a first column. But a column is converted only if it is asked for,
and numbers and times keep their type, since writing them out would be slow and could round them.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from json import loads
from typing import Any

import numpy as np

from skelchain.counting.corpus import Ids
from skelchain.formats.file import HEAD_LINES
from skelchain.formats.options import ReadOptions
from skelchain.formats.source import Source, decoding, frame_library, import_extra
from skelchain.formats.tables.batches import (
    BATCH_CELLS,
    Batch,
    Column,
    ColumnBatch,
    Strings,
    TextBatch,
    spell,
)
from skelchain.formats.tables.preview import Preview, Sheet
from skelchain.runtime.errors import SkelchainError

_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
# NumPy's names for the periods of pandas, old and new, where they differ.
_PERIOD_UNITS = {"A": "Y", "Q": "3M", "H": "h", "T": "m", "min": "m", "S": "s"}
_PERIOD_UNITS |= {"L": "ms", "U": "us", "N": "ns"}


def frame_table(given: Any, name: str, options: ReadOptions) -> Preview:
    frame = _Frame.of(given)
    sheet = Sheet(name, frame)
    options = replace(options, header=True)
    return Preview(sheet, sheet.first_rows(HEAD_LINES), options, "sequences", size=len(frame))


def row_labels(frame: Any, ids: Ids) -> list[Hashable]:
    """`ids`, with the label of its row, or its number from 0, in place of each line."""
    labels = frame.index.to_list() if frame_library(frame) == "pandas" else None
    return [
        (labels[name - 2] if labels else name - 2) if isinstance(name, int) else name
        for name in ids()
    ]


@dataclass(frozen=True, eq=False)
class _Frame:
    """The `series` of a frame under their `names`."""

    library: str
    names: list[str]
    series: list[Any]

    @classmethod
    def of(cls, given: Any) -> "_Frame":
        library = frame_library(given) or ""
        frame = given.to_frame() if hasattr(type(given), "to_frame") else given
        if library == "polars":
            series = frame.lazy().collect().get_columns()
        else:
            series = _pandas_series(frame.copy(deep=False))
        if not series:
            raise SkelchainError("the data frame has no columns")
        return cls(library, [_column_name(column.name) for column in series], series)

    def __len__(self) -> int:
        return len(self.series[0])

    def batches(self) -> Iterator[Batch]:
        yield TextBatch.of([(1, self.names)])
        step = max(BATCH_CELLS // len(self.names), 1)
        for low in range(0, len(self), step):
            high = min(low + step, len(self))
            fetch = partial(self._column, slice(low, high))
            yield ColumnBatch(np.arange(low, high) + 2, len(self.names), fetch).without_empty_rows()

    def _column(self, rows: slice, index: int) -> Column:
        column_of = _polars_column if self.library == "polars" else _pandas_column
        return column_of(self.series[index], rows)


def _column_name(label: Any) -> str:
    """A column under several levels of names, as `pivot` leaves it, goes by all of them."""
    return " ".join(map(spell, label if isinstance(label, tuple) else [label])).strip()


def _pandas_series(frame: Any) -> list[Any]:
    """The levels of the index come first, unless it only numbers the rows."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    labels = [
        level.to_series(name=level.name)
        for level in levels
        if (level.name is not None or level.dtype.kind not in "iu")
        and (level.name is None or level.name not in frame.columns)
    ]
    return [*labels, *(column for _, column in frame.items())]


def _pandas_column(series: Any, rows: slice) -> Column:
    series = series.iloc[rows]
    if getattr(series.dtype, "tz", None) is not None:
        series = series.dt.tz_convert(None)
    if str(series.dtype).startswith(("period[W", "period[Y", "period[A")):  # not written as dates
        series = series.dt.start_time
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iufmM":
        return np.asarray(series.to_numpy())
    try:
        codes, distinct = series.factorize()
    except (TypeError, ValueError, NotImplementedError):  # lists have no hash
        codes = np.where(series.isna(), -1, np.arange(len(series)))
        distinct = series
    # A missing value has the code -1.
    return Strings.of([*map(spell, distinct.tolist()), ""]).stripped().take(codes)


def _polars_column(series: Any, rows: slice) -> Column:
    import polars as pl

    series = series[rows]
    kind = series.dtype
    if kind == pl.Time:
        series = series.cast(pl.Duration("ns"))
    is_whole = kind.is_integer() and "128" not in str(kind)  # NumPy has none so long
    if kind.is_float() or kind.is_temporal() or (is_whole and not series.null_count()):
        return np.asarray(series.to_numpy())
    if kind.is_integer() or kind in (pl.String, pl.Categorical, pl.Enum):
        texts = series.cast(pl.String).fill_null("")
        cells = Strings.of([texts.str.join("\0").item()])
        if len(cells) == len(series):  # else a cell holds a NUL
            return cells.stripped()
    return Strings.of(list(map(spell, series.to_list()))).stripped()


@dataclass(frozen=True)
class ParquetFile:
    """It needs the `tables` extra."""

    source: Source

    def batches(self) -> Iterator[Batch]:
        with decoding("the Parquet file"), self._opened(self._int96_unit()) as file:
            schema = file.schema_arrow
            index = (schema.pandas_metadata or {}).get("index_columns", [])
            # pandas stores the labels of the rows last.
            places = sorted(range(len(schema)), key=lambda i: schema.names[i] not in index)
            names = [schema.names[i] for i in places]
            names = ["" if name.startswith("__index_level_") else name for name in names]
            label_name, labels = _evenly_spaced_labels(index, names, file.metadata.num_rows)
            yield TextBatch.of([(1, [label_name, *names] if labels else names)])
            done = 0
            for stored in file.iter_batches(max(BATCH_CELLS // len(names), 1)):
                columns = [_with_periods(stored.column(i), schema.field(i)) for i in places]
                if labels:
                    columns.insert(0, labels[done : done + len(stored)])
                lines = np.arange(done, done + len(stored)) + 2
                batch = ColumnBatch(lines, len(columns), partial(_parquet_column, columns))
                yield batch.without_empty_rows()
                done += len(stored)

    def _opened(self, int96_unit: str) -> Any:
        parquet = import_extra("pyarrow.parquet", "Parquet")
        file = parquet.ParquetFile(self.source.seekable(), coerce_int96_timestamp_unit=int96_unit)
        self._check_size(file.metadata)
        return file

    def _int96_unit(self) -> str:
        """Spark's times are read to the nanosecond, unless some would overflow."""
        with self._opened("us") as file:
            paths = [column.path for column in file.schema if column.physical_type == "INT96"]
            names = [name for name in file.schema_arrow.names if name in paths]
            for stored in file.iter_batches(columns=names) if names else ():
                for column in stored.columns:
                    if (abs(column.drop_null().cast("int64").to_numpy()) >= 2**63 // 1000).any():
                        return "us"
        return "ns"

    def _check_size(self, about: Any) -> None:
        groups = map(about.row_group, range(about.num_row_groups))
        num_bytes = sum(group.total_byte_size for group in groups)
        size = max(num_bytes, about.num_rows * about.num_columns)
        if size > self.source.size:
            self.source.check_unpacked(size)


def _evenly_spaced_labels(index: list[Any], names: list[str], num_rows: int) -> tuple[str, range]:
    """The name and values of row labels that pandas keeps in the metadata. Labels 0, 1, 2 and so
    on say nothing, unless they have a name or are the names of the columns too."""
    match index:
        case [{"kind": "range", "start": int(start), "stop": int(stop), "step": int(step)}]:
            labels = range(start, stop, step)
            name = spell(index[0].get("name"))
            are_states = len(names) == num_rows and set(names) == set(map(str, labels))
            if len(labels) == num_rows and (name or are_states or labels != range(num_rows)):
                return name, labels
    return "", range(0)


def _with_periods(array: Any, field: Any) -> Any:
    """pandas stores a period as its number since 1970. It becomes the time at which it starts,
    with the quarters and years of a fiscal calendar taken by their names."""
    import pyarrow as pa

    about = field.metadata or {}
    if getattr(field.type, "extension_name", "") == "pandas.period":  # once pandas has defined it
        array, frequency = array.storage, field.type.freq
    elif about.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = loads(about[b"ARROW:extension:metadata"])["freq"]
    else:
        return array
    unit, _, last = frequency.lstrip("0123456789").partition("-")
    numbers = array.fill_null(0).to_numpy()
    if unit == "W":
        starts = (7 * numbers - 10 + _WEEKDAYS.index(last or "SUN")).astype("M8[D]")
    elif unit == "B":
        starts = np.busday_offset(np.datetime64(0, "D"), numbers)
    else:
        starts = numbers.astype(f"M8[{_PERIOD_UNITS.get(unit, unit)}]")
    starts = starts.astype(np.promote_types(starts.dtype, "M8[s]"))
    return pa.array(starts, mask=array.is_null().to_numpy(zero_copy_only=False))


def _parquet_column(columns: list[Any], index: int) -> Column:
    if isinstance(columns[index], range):
        return np.array(columns[index])
    with decoding("the Parquet file"):
        return _arrow_column(columns[index])


def _arrow_column(array: Any) -> Column:
    """An Arrow array in its own type. Times with a zone come in UTC."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    if pa.types.is_time(kind):
        nanoseconds = array.cast(pa.time64("ns")).cast(pa.int64())
        return _arrow_column(nanoseconds.cast(pa.duration("ns")))
    is_whole = pa.types.is_integer(kind)
    if (is_whole and not array.null_count) or pa.types.is_floating(kind):
        return np.asarray(array.to_numpy(zero_copy_only=False))
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_duration(kind):
        return np.asarray(array.to_numpy(zero_copy_only=False))
    if is_whole or pa.types.is_string(kind) or pa.types.is_large_string(kind):
        cells = _arrow_strings(array.cast(pa.large_string()))
        if cells.data.all():  # else a cell holds a NUL
            return cells.stripped()
    return Strings.of([spell(value).strip() for value in array.to_pylist()])


def _arrow_strings(array: Any) -> Strings:
    _, offsets, content = array.buffers()
    ptr = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1]
    data = np.frombuffer(content or b"", np.uint8)[ptr[0] : ptr[-1]]
    ptr = ptr - ptr[0]
    if not array.null_count:
        return Strings(data, ptr[:-1], ptr[1:])
    is_null = array.is_null().to_numpy(zero_copy_only=False)
    return Strings(data, ptr[:-1], np.where(is_null, ptr[:-1], ptr[1:]))
