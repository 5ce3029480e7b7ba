"""Self-contained HTML reports of an evaluation or of a model."""

from collections.abc import Iterator
from html import escape

import numpy as np

from streamtag.core.arrays import Array
from streamtag.core.files import PathLike
from streamtag.evaluation.html_elements import (
    render_heat_map,
    render_line_chart,
    render_section,
    render_table,
    write_page,
)
from streamtag.evaluation.model_inspection import describe_model
from streamtag.evaluation.scores import build_detail_tables, build_summary_table
from streamtag.evaluation.tag_tally import TagTally
from streamtag.formats.views.html_rows import STYLE, HtmlRenderer
from streamtag.models.base import START, STOP, Model
from streamtag.models.hmm.model import Hmm

_MAX_TAGS = 60  # on each axis of a heat map
_MAX_TOKENS = 200  # of an example


def write_evaluation_report(path: PathLike, gold: str, tallies: dict[str, TagTally]) -> None:
    """Write a page that compares the taggers in `tallies` on the corpus called `gold`."""
    scores = {name: tally.compute_scores() for name, tally in tallies.items()}
    parts = [render_table(build_summary_table(scores))]
    for name, tally in tallies.items():
        parts += [f"<h2>{escape(name)}</h2>", _render_confusion_matrix(tally)]
        parts += map(render_table, build_detail_tables(scores[name]))
        if not tally.is_induced:
            parts += [_render_calibration(tally), _render_examples(tally)]
    write_page(path, f"Evaluation on {gold}", parts)


def _render_confusion_matrix(tally: TagTally) -> str:
    """Render the confusion matrix of the commonest tags as a heat map."""
    tags, counts = tally.tags, tally.confusion
    gold_totals, predicted_totals = counts.sum(axis=1), counts.sum(axis=0)

    def choose_tags(totals: Array) -> list[int]:
        commonest = np.argsort(-totals, kind="stable")[:_MAX_TAGS]
        return sorted((tag for tag in commonest if totals[tag]), key=tags.__getitem__)

    if tally.is_induced:
        rows, columns = choose_tags(gold_totals), choose_tags(predicted_totals)
    else:
        rows = columns = choose_tags(gold_totals + predicted_totals)
    note = "Rows are gold tags, columns are predictions."
    if max(np.count_nonzero(gold_totals), np.count_nonzero(predicted_totals)) > _MAX_TAGS:
        note += f" Only the {_MAX_TAGS} commonest are shown."
    heat_map = render_heat_map(
        [tags[tag] for tag in rows], [tags[tag] for tag in columns], counts[np.ix_(rows, columns)]
    )
    return render_section("Confusion matrix", heat_map, note)


def _render_calibration(tally: TagTally) -> str:
    """Render a reliability diagram, of accuracy against confidence, if there are confidences."""
    tokens, confidence, correct = tally.calibration[:, tally.calibration[0] > 0]
    if not len(tokens):
        return ""
    error = np.abs(confidence - correct).sum() / tokens.sum()
    note = "Tokens in ten bins by confidence; the dashes are perfect. "
    note += f"Expected calibration error: {100 * error:.2f}%."
    return render_section(
        "Calibration",
        render_line_chart(confidence / tokens, correct / tokens, "confidence", "accuracy", True),
        note,
    )


def _render_examples(tally: TagTally) -> str:
    """Render some sentences that have a wrong tag, if there are any."""
    renderer, shown = HtmlRenderer(), ""
    for tokens, gold, predicted in tally.examples:
        words = list(zip(tokens[:_MAX_TOKENS], predicted, strict=False))
        rest = "…" * (len(tokens) > _MAX_TOKENS)
        shown += f'<div class="example">{renderer.render_words(words, gold=gold)}{rest}</div>'
    return shown and render_section(
        "Example errors",
        f'<style>{STYLE}</style><div class="streamtag">{shown}</div>',
        "A wrong tag is struck out, with the gold tag under it.",
    )


def write_model_report(path: PathLike, name: str, model: Model, top: int) -> None:
    """Write a page with the tables of `describe_model`, where charts replace the history."""
    sections = [section for section in describe_model(model, top) if section.title != "History"]
    tables = [render_table(section) for section in sections]
    charts = list(_render_training_curves(model))
    if isinstance(model, Hmm):
        charts.append(_render_transitions(model))
    write_page(path, name, [*tables[:2], *charts, *tables[2:]])


def _render_training_curves(model: Model) -> Iterator[str]:
    """Yield a line chart for each quantity that training recorded in several iterations."""
    history = model.metadata.training.get("history", [])
    for name in dict.fromkeys(name for step in history for name in step if name != "iteration"):
        values = {
            iteration: step[name]
            for iteration, step in enumerate(history, 1)
            if isinstance(step.get(name), float)
        }
        if len(values) > 1:
            label = name.replace("_", " ")
            chart = render_line_chart(list(values), list(values.values()), "iteration", label)
            yield render_section(label.capitalize(), chart)


def _render_transitions(model: Hmm) -> str:
    """Render the transition probabilities between an HMM's likeliest tags as a heat map."""
    percentages = np.rint(100 * model.compute_bigram_transitions()).astype(int)
    count = len(model.metadata.tags)  # also the index of the start row and of the stop column
    shown = np.sort(np.argsort(-percentages[:, :count].sum(axis=0), kind="stable")[:_MAX_TAGS])
    rows = [count, *shown]
    columns = [*shown, count] if model.has_stop else list(shown)
    row_names, column_names = (*model.metadata.tags, START), (*model.metadata.tags, STOP)
    heat_map = render_heat_map(
        [row_names[tag] for tag in rows],
        [column_names[tag] for tag in columns],
        percentages[np.ix_(rows, columns)],
    )
    note = "From the row's tag to the column's, in per cent."
    if count > _MAX_TAGS:
        note += f" Only the {_MAX_TAGS} likeliest tags are shown."
    return render_section("Transitions", heat_map, note)
