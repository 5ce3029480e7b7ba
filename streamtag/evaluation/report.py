"""Self-contained HTML reports of an evaluation or of a model."""

from collections.abc import Iterator
from html import escape

import numpy as np

from streamtag.core.files import PathLike
from streamtag.evaluation.drawing import curve, heat_map, table, titled, write_page
from streamtag.evaluation.inspection import describe
from streamtag.evaluation.scores import details, summary
from streamtag.evaluation.tally import Tally
from streamtag.models.base import START, STOP, Model
from streamtag.models.hmm.model import Hmm
from streamtag.tagging.display import sentence_html

_MOST_TAGS = 60  # in a heat map


def write_evaluation_report(path: PathLike, gold: str, tallies: dict[str, Tally]) -> None:
    parts = [table(summary({name: tally.scores() for name, tally in tallies.items()}))]
    for name, tally in tallies.items():
        parts += [
            f"<h2>{escape(name)}</h2>",
            _confusion_matrix(tally),
            *map(table, details(tally.scores())),
        ]
        if not tally.is_induced:
            parts += [_calibration(tally), _examples(tally)]
    write_page(path, f"Evaluation on {gold}", parts)


def _confusion_matrix(tally: Tally) -> str:
    tags, counts = tally.tags, tally.confusion
    sizes = counts.sum(axis=1), counts.sum(axis=0)
    rows, columns = (
        sorted(
            (tag for tag in np.argsort(-size, kind="stable")[:_MOST_TAGS] if size[tag]),
            key=tags.__getitem__,
        )
        for size in (sizes if tally.is_induced else [sizes[0] + sizes[1]] * 2)
    )
    note = "Rows are gold tags, columns are predictions."
    if max(map(np.count_nonzero, sizes)) > _MOST_TAGS:
        note += f" Only the {_MOST_TAGS} commonest are shown."
    drawn = heat_map(
        [tags[tag] for tag in rows], [tags[tag] for tag in columns], counts[np.ix_(rows, columns)]
    )
    return titled("Confusion matrix", drawn, note)


def _calibration(tally: Tally) -> str:
    tokens, confidence, correct = tally.calibration[:, tally.calibration[0] > 0]
    if not len(tokens):
        return ""
    error = np.abs(confidence - correct).sum() / tokens.sum()
    note = "Tokens in ten bins by confidence; the dashes are perfect. "
    note += f"Expected calibration error: {100 * error:.2f}%."
    return titled(
        "Calibration",
        curve(confidence / tokens, correct / tokens, "confidence", "accuracy", True),
        note,
    )


def _examples(tally: Tally) -> str:
    shown = "".join(
        f'<div class="example">{sentence_html(tokens, predicted, gold)}</div>'
        for tokens, gold, predicted in tally.examples
    )
    return shown and titled(
        "Example errors", shown, "A wrong tag is struck out, with the gold tag under it."
    )


def write_model_report(path: PathLike, name: str, model: Model, top: int) -> None:
    sections = [section for section in describe(model, top) if section.title != "History"]
    write_page(
        path, name, [*map(table, sections[:2]), *_model_charts(model), *map(table, sections[2:])]
    )


def _model_charts(model: Model) -> Iterator[str]:
    history = model.about.training.get("history", [])
    for name in dict.fromkeys(name for step in history for name in step if name != "iteration"):
        steps = [
            (number, step[name])
            for number, step in enumerate(history, 1)
            if isinstance(step.get(name), float)
        ]
        if len(steps) > 1:
            label = name.replace("_", " ")
            yield titled(
                label.capitalize(),
                curve([n for n, _ in steps], [value for _, value in steps], "iteration", label),
            )
    if isinstance(model, Hmm):
        percentages, count = (
            np.rint(100 * model.tag_transitions()).astype(int),
            len(model.about.tags),
        )
        shown = np.sort(np.argsort(-percentages[:, :count].sum(axis=0), kind="stable")[:_MOST_TAGS])
        rows, columns = [count, *shown], [*shown, *[count] * model.has_stop]
        lasts, nexts = (*model.about.tags, START), (*model.about.tags, STOP)
        drawn = heat_map(
            [lasts[tag] for tag in rows],
            [nexts[tag] for tag in columns],
            percentages[np.ix_(rows, columns)],
        )
        note = "From the row's tag to the column's, in per cent."
        yield titled(
            "Transitions",
            drawn,
            note + f" Only the {_MOST_TAGS} likeliest tags are shown." * (count > _MOST_TAGS),
        )
