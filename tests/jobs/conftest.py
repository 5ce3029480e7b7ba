import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamtag


@pytest.fixture(scope="session")
def sampled(hmm_file):
    """A table of 4,000 different sentences, with an id and gold tags."""
    tokens, tags = zip(*streamtag.load(hmm_file).sample(4000), strict=True)
    return pa.table({"id": np.arange(4000), "tokens": tokens, "tags": tags})


@pytest.fixture
def big_input(sampled, tmp_path):
    """One Parquet file of 80 row groups, in `tmp_path`."""
    pq.write_table(sampled, tmp_path / "in.parquet", row_group_size=50)
    return "in.parquet"


@pytest.fixture(scope="session")
def expected(sampled, hmm_file):
    return streamtag.load(hmm_file).tag_table(sampled).to_pylist()
