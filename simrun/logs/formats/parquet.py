"""A Parquet file, as a sheet."""

import io

from simrun.common.errors import import_extra
from simrun.logs.formats.archives import check_array_size
from simrun.logs.formats.sheets import Sheet, sheet_of
from simrun.logs.options import LogOptions


def read_parquet(data: bytes, options: LogOptions) -> list[Sheet]:
    file = import_extra("pyarrow.parquet", "formats", "reading a Parquet file").ParquetFile(io.BytesIO(data))
    check_array_size(file.metadata.num_rows * file.metadata.num_columns * 8)
    table = file.read()
    return [sheet_of("", table.column_names, [column.to_numpy() for column in table.columns])]
