import os
import shutil
import sys
from pathlib import Path

import pytest

import streamtag


@pytest.fixture(scope="module")
def spark():
    sql = pytest.importorskip("pyspark.sql", reason="needs the spark extra")
    if not shutil.which("java") and not os.environ.get("JAVA_HOME"):
        pytest.skip("Spark needs Java")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
        settings = {
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
        }
        session = sql.SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
        yield session
        session.stop()


def test_tags_a_dataframe(spark, big_input, hmm_file, expected, tmp_path):
    frame = spark.read.parquet(str(tmp_path / big_input)).repartition(3)
    assert [
        row.asDict() for row in streamtag.tag_spark(frame, hmm_file).sort("id").collect()
    ] == expected

    documents = spark.createDataFrame([("The dog barks.",), (None,)], "body string")
    rows = streamtag.tag_spark(documents, hmm_file, text_column="body", confidence=True).collect()
    assert [row.tags for row in rows] == [["DET", "NOUN", "VERB", "PUNCT"], None]


def test_reads_our_shards(spark, cli, big_input, hmm_file, expected, tmp_path):
    cli("tag", big_input, "-m", hmm_file, "-o", "out/", "--shard-tokens", 5000)
    assert [
        row.asDict() for row in spark.read.parquet(str(tmp_path / "out")).sort("id").collect()
    ] == expected
