"""Writes a Parquet file again as local Spark does by default: INPUT OUTPUT_FOLDER."""

import os
import sys

from pyspark.sql import SparkSession

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
settings = {"spark.driver.bindAddress": "127.0.0.1", "spark.ui.enabled": "false"}
with SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as session:
    session.read.parquet(sys.argv[1]).write.parquet(sys.argv[2], mode="overwrite")
