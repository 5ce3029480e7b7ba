import datetime
import doctest
import inspect
import os
import shutil
import socket
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import streamtag

pytestmark = pytest.mark.slow
HAS_CONNECT = find_spec("grpc") is not None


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
            "spark.sql.session.timeZone": "Asia/Tokyo",
            "spark.sql.execution.arrow.maxRecordsPerBatch": "100",
        }
        if HAS_CONNECT:  # one JVM serves both kinds of session
            with socket.create_server(("127.0.0.1", 0)) as free:
                port = free.getsockname()[1]
            settings |= {
                "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
                "spark.connect.grpc.binding.address": "127.0.0.1",
                "spark.connect.grpc.binding.port": str(port),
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


def test_timestamps_and_other_columns_pass_through(spark, hmm_file):
    from pyspark.ml.linalg import Vectors

    moment = datetime.datetime(2024, 3, 31, 2, 30)
    frame = spark.createDataFrame(
        [(["dog"], moment, [moment], Vectors.dense([1.0]))], ["tokens", "at", "times", "vector"]
    ).selectExpr("*", "cast(at as timestamp_ntz) as local", "map('k', at) as by_name")
    tagged = streamtag.tag_spark(frame, hmm_file)
    assert tagged.dtypes == [*frame.dtypes, ("tags", "array<string>")]
    assert tuple(tagged.first()) == (*frame.first(), ["NOUN"])


def test_a_token_a_row_across_batches_and_partitions(spark, hmm_file):
    frame = spark.range(0, 700, 1, 3).selectExpr("id div 7 % 40 as sentence_id", "'dog' as token")
    rows = streamtag.tag_spark(frame, hmm_file).collect()
    assert [(row.sentence_id, len(row.tags)) for row in rows] == [(n % 40, 7) for n in range(100)]


CONNECTED = """
import sys, streamtag
from pyspark.sql import SparkSession
spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
frame = spark.sql("select 'The dog barks.' as text, timestamp '2024-01-02 03:04:05' as at")
print(*streamtag.tag_spark(frame, sys.argv[2]).selectExpr("tags", "string(at)").first())
"""


@pytest.mark.skipif(not HAS_CONNECT, reason="needs Spark Connect's client")
def test_spark_connect(spark, hmm_file):
    address = f"sc://127.0.0.1:{spark.conf.get('spark.connect.grpc.binding.port')}"
    command = [sys.executable, "-c", CONNECTED, address, hmm_file]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert result.stdout == "['DET', 'NOUN', 'VERB', 'PUNCT'] 2024-01-02 03:04:05\n", result.stderr


def test_reads_our_shards(spark, tag, write, expected, out):
    """Copied and decoded ones, with names from before the first, in partitions."""
    write("day=2/a.parquet", 100, 200)
    tag("in", "--keep-partitions")
    write("day=1/a.parquet", 0, 100)
    tag("in", "--keep-partitions", "--resume", "--on-error", "skip")
    rows = [row.asDict() for row in spark.read.parquet(str(out)).sort("id").collect()]
    assert rows == [row | {"day": row["id"] // 100 + 1} for row in expected[:200]]


def test_the_example_in_the_docstring(spark):
    text, names = inspect.getdoc(streamtag.tag_spark), {"spark": spark}
    example = doctest.DocTestParser().get_doctest(text, names, "tag_spark", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 3)


def test_a_column_that_differs_only_in_case_makes_way(spark, hmm_file, caplog):
    frame = spark.createDataFrame(
        [("The dog", "pets", 1)], "Tokens string, Tags string, Gold_Tags int"
    )
    tagged = streamtag.tag_spark(frame, hmm_file, text_column="Tokens")
    row = tagged.select("gold_tokens", "gold_tags_2", "Gold_Tags", "tokens", "tags").first()
    assert tuple(row) == ("The dog", "pets", 1, ["The", "dog"], ["DET", "NOUN"])
    assert "'Tags' is now 'gold_tags_2'" in caplog.text and "rename" not in caplog.text


def test_entity_rows_have_an_id_for_each_row_of_the_frame(spark, caplog):
    rows = [(number, "memo", "We left Paris for Warsaw.") for number in range(4)]
    frame = spark.createDataFrame(
        [*rows, (4, "memo", "It rains.")], "id long, type string, text string"
    )
    tagged = streamtag.tag_spark(frame.coalesce(1), "en-ner", row_per_entity=True)
    assert tagged.columns == ["id", "gold_type", "row", "entity", "type", "start", "end"]
    assert tuple(tagged.collect()[3]) == (1, "memo", 1, "Warsaw", "LOC", 18, 24)
    assert "'row' is an id" in caplog.text

    options = {
        "row_per_entity": True,
        "select": ["row", "id", "type"],
        "names": {"CITY": ["Paris"]},
    }
    found = streamtag.tag_spark(frame.repartition(3), "en-ner", **options).coalesce(1).collect()
    assert sorted(row[1:] for row in found) == [(n, t) for n in range(4) for t in ("CITY", "LOC")]
    assert len({row[0] for row in found}) == len({row[:2] for row in found}) == 4


def test_a_column_that_is_not_selected_is_not_even_computed(spark, hmm_file):
    frame = spark.createDataFrame([(7, "The dog")], "id long, body string").selectExpr(
        "id", "id as tags", "body", "cast(raise_error('it was sent') as string) as page"
    )
    select = ["tags", "gold_tags", "id"]
    tagged = streamtag.tag_spark(frame, hmm_file, text_column="body", select=select)
    assert (tagged.columns, tuple(tagged.first())) == (select, (["DET", "NOUN"], 7, 7))
