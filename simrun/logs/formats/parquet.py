"""A Parquet file, as a sheet."""

import io

from simrun.common import limits
from simrun.common.errors import InputError, import_extra
from simrun.logs.formats.sheets import Sheet, sheet_of
from simrun.logs.options import LogOptions


def read_parquet(data: bytes, options: LogOptions) -> list[Sheet]:
    file = import_extra("pyarrow.parquet", "formats", "reading a Parquet file").ParquetFile(io.BytesIO(data))
    if file.metadata.num_rows * file.metadata.num_columns * 8 > 4 * limits.LOG_BYTES:
        raise InputError(f"unpacked, it is over the limit of {4 * limits.LOG_BYTES / 1e6:,.0f} MB; split it")
    table = file.read()
    return [sheet_of("", table.column_names, [column.to_numpy() for column in table.columns])]
