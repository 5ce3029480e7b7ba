"""Fills the kernel cache for `streamtag compile`, by running a tiny job of every usual kind."""

import logging
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from streamtag.core.messages import Message
from streamtag.formats.batches.batch import ReadOptions
from streamtag.jobs.convert_and_features import ConvertTransform
from streamtag.jobs.job import Job
from streamtag.jobs.runner import run_job
from streamtag.jobs.tag_transform import NamedModel, TagTransform
from streamtag.models.loading import BUNDLED_MODELS, load_model
from streamtag.tagging.options import TagOptions, takes_names

_SAMPLE_TEXT = "Zoe\u0308's dog doesn't bark at 3 p.m. It snorfles in New York.\n"
_FORMATS = ("parquet", "arrow", "jsonl", "csv", "tsv", "conllu", "conll", "wordtag", "lines")


def warm_up_kernels(models: Sequence[str]) -> None:
    """Compile the kernels that tag with `models`, and those that read and write each format."""
    with tempfile.TemporaryDirectory() as folder:
        text, table = f"{folder}/sample.txt", f"{folder}/documents.parquet"
        Path(text).write_text(_SAMPLE_TEXT, encoding="utf-8")
        page = f"{folder}/page.html"
        Path(page).write_text(f"<p>{_SAMPLE_TEXT} &amp; snores.</p>", encoding="utf-8")
        pq.write_table(pa.table({"text": [_SAMPLE_TEXT, None]}), table)
        scratch_job = partial(Job, output=f"{folder}/scratch.parquet", overwrite=True)
        as_text, as_html = ReadOptions(format="text"), ReadOptions(markup="html")
        for name in models:
            for transform in _build_tag_transforms(name):
                run_job(scratch_job(inputs=[text], reading=as_text, on_error="skip"), transform)
                run_job(scratch_job(inputs=[table]), transform)
                run_job(scratch_job(inputs=[page], reading=as_html), transform)
                run_job(scratch_job(inputs=[table], reading=as_html), transform)

        tagged = f"{folder}/tagged.parquet"
        transform = TagTransform([NamedModel(load_model(BUNDLED_MODELS[0]))], TagOptions())
        run_job(Job(inputs=[text], output=tagged, reading=as_text), transform)
        for format in _FORMATS:
            converted, reading = f"{folder}/converted.{format}", ReadOptions(format=format)
            job = Job(inputs=[tagged], output=converted, output_format=format)
            run_job(job, ConvertTransform())
            run_job(scratch_job(inputs=[converted], reading=reading), ConvertTransform())


def _build_tag_transforms(name: str) -> list[TagTransform]:
    """Return transforms that tag with the model `name`, with and without the usual options."""
    model = load_model(name)
    if model.required_columns:
        logging.getLogger("streamtag").warning(
            Message(f"{name} reads further columns", "tag a small table to compile for it")
        )
        return []
    tags_words = not model.metadata.segments
    usual_options = TagOptions(
        decoder="greedy",
        confidence=tags_words and model.has_probabilities,
        entities=tags_words and model.metadata.scheme is not None,
        lemmas="lemmas" in model.lexical_parts,
        morphology="morphology" in model.lexical_parts,
    )
    all_options = [TagOptions(), usual_options]
    if takes_names(model):
        all_options.append(
            TagOptions.from_arguments(
                {"names": {"PET": ["Zoe\u0308's dog"]}, "row_per_entity": True}
            )
        )
    return [TagTransform([NamedModel(model)], options) for options in all_options]
