"""The yardstick: a single-threaded PyArrow copy of a file or a folder, row group by row group."""

import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

pa.set_cpu_count(1)
given, _, output = sys.argv[1:]  # INPUT -o OUTPUT
paths = sorted(Path(given).glob("*.parquet")) or [given]
with pq.ParquetWriter(output, pq.read_schema(paths[0])) as writer:
    for source in map(pq.ParquetFile, paths):
        for group in range(source.num_row_groups):
            writer.write_table(source.read_row_group(group, use_threads=False))
