"""`spark_round_trip.py MODEL` tags a table from Spark, and notes what Spark reads in seen.json."""

import json
import sys
from pathlib import Path

from pyspark.sql import SparkSession

import streamtag

TABLE = """
    select id, timestamp '9999-12-31 23:59:59.999999' as until, cast(id as decimal(30, 2)) as tags,
        map('k', array(id, null)) as extra, named_struct('on', date '0001-01-01') as inner,
        case when id % 7 = 1 then null else concat('The dog ', id, ' ran.') end as text
    from range(0, 3000, 1, 2)
"""
SETTINGS = {
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.session.timeZone": "UTC",
    "spark.hadoop.parquet.page.verify-checksum.enabled": "true",
}


def seen(frame):
    def texts(rows):
        cells = rows.select(*(rows[name].cast("string") for name in rows.columns)).collect()
        return sorted(map(list, cells), key=lambda row: int(row[0]))

    return {
        "names": frame.columns,
        "types": [kind for _, kind in frame.dtypes],
        "rows": texts(frame),
        "filtered": texts(frame.where("id = 1234")),  # by the page index and the Bloom filter
    }


def main(model):
    spark = SparkSession.builder.master("local[1]").config(map=SETTINGS).getOrCreate()
    pages = {"parquet.page.row.count.limit": 100, "parquet.bloom.filter.enabled#id": "true"}
    spark.sql(TABLE).write.options(**pages).parquet("in")
    outputs = {"spliced.parquet": "stop", "decoded.parquet": "skip", "shards/": "stop"}
    for output, on_error in outputs.items():
        streamtag.tag_files(["in"], output, model=model, marginals=True, on_error=on_error)
    found = {name: seen(spark.read.parquet(name)) for name in ("in", *outputs)}
    Path("seen.json").write_text(json.dumps(found))
    spark.stop()


if __name__ == "__main__":
    main(sys.argv[1])
