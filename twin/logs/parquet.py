"""From a Parquet file to rows of cells."""

import io
from functools import partial
from importlib.util import find_spec

from twin.logs.cells import Source
from twin.logs.layout import MAX_COLUMNS
from twin.logs.text import MAX_LINES
from twin.logs.workbook import MAX_CELLS, MAX_UNPACKED_BYTES
from twin.models.errors import InputError

MAX_TEXT = 10_000


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and b"\0" in data[:1000]


def parquet_rows(data: bytes) -> Source:
    if find_spec("pyarrow") is None:
        raise InputError('Parquet needs pyarrow; in a clone of Process Twin, run: pip install ".[parquet]"')
    from pyarrow import parquet, types

    from twin.logs.frame import frame_rows

    try:
        about = parquet.read_metadata(io.BytesIO(data))
        groups = [about.row_group(place) for place in range(about.num_row_groups)]
        rows = sum(group.num_rows for group in groups)
        if rows > MAX_LINES or about.num_columns > MAX_COLUMNS or rows * about.num_columns > MAX_CELLS:
            raise InputError(
                f"it has more than the limit of {MAX_LINES:,} rows, {MAX_COLUMNS} columns or {MAX_CELLS:,} cells; "
                "export a shorter time or fewer tags"
            )
        if sum(group.total_byte_size for group in groups) > MAX_UNPACKED_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; export less")
        flat = [field.name for field in about.schema.to_arrow_schema() if not types.is_nested(field.type)]
        # As a dictionary, a text that many rows repeat is kept once.
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=flat)
        frame = file.read(flat, use_threads=False, use_pandas_metadata=True).to_pandas(use_threads=False)
        texts = (column.cat.categories for _, column in frame.select_dtypes("category").items())
        if any(len(str(text)) > MAX_TEXT for each in texts for text in each):
            raise InputError(f"it has a cell of more than the limit of {MAX_TEXT:,} characters")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pyarrow, and pandas under it, have many errors for a damaged file
        raise InputError(f"it cannot be opened as a Parquet file ({error!s:.80}); export it again") from None
    return partial(frame_rows, frame)
