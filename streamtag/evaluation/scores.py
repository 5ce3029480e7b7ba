"""`Scores`, the result of an evaluation, and its presentation as JSON and as tables."""

from dataclasses import asdict, dataclass
from typing import Any, TypedDict

from streamtag.models.base import ReportSection

HEADLINE_METRICS = (
    "accuracy",
    "unknown_accuracy",
    "sentence_accuracy",
    "lemma_accuracy",
    "morphology_accuracy",
    "precision",
    "recall",
    "f1",
    "many_to_one",
    "one_to_one",
    "v_measure",
)


class LabelScores(TypedDict):
    """The scores of one tag or span type, in `Scores.per_tag` and `Scores.per_type`.

    Attributes:
        precision: The fraction of its predictions that are correct; 0 if there are none.
        recall: The fraction of its gold occurrences that were predicted; 0 if there are none.
        f1: The harmonic mean of precision and recall.
        support: The number of its gold occurrences.
    """

    precision: float
    recall: float
    f1: float
    support: int


class Confusion(TypedDict):
    """One cell of the confusion matrix, in `Scores.confusions`.

    Attributes:
        gold: The gold tag.
        predicted: The tag or induced state that was predicted for it.
        count: The number of tokens with that pair.
    """

    gold: str
    predicted: str
    count: int


class RawTextScores(TypedDict):
    """The F1 scores of tagging a treebank from its raw text, as in the CoNLL 2018 shared task.

    Attributes:
        tokens_f1: The F1 of tokens, which must have the same place in the text.
        words_f1: The F1 of words, after multiword tokens such as French "du" are split.
        sentences_f1: The F1 of sentences, which must start and end at the same places.
        tags_f1: The F1 of words that are both found and correctly tagged.
    """

    tokens_f1: float
    words_f1: float
    sentences_f1: float
    tags_f1: float


@dataclass(frozen=True)
class Scores:
    """The result of `evaluate`: how well predicted tags match gold tags.

    Metrics are fractions from 0 to 1, and one that does not apply is None. Tokens without a gold
    tag are not scored.

    Attributes:
        tokens: The number of tokens scored.
        sentences: The number of sentences with a scored token.
        unknown_tokens: The number of scored tokens whose word the model did not see in training.
            None where predictions are scored in place of a model.
        accuracy: The fraction of tokens with the correct tag.
        unknown_accuracy: The accuracy on the unknown tokens, if there are any.
        sentence_accuracy: The fraction of sentences in which every tag is correct.
        per_tag: The precision, recall, F1 and support of each tag.
        confusions: The ten commonest mistakes, commonest first. For induced states, the ten
            commonest pairs of gold tag and state.
        precision: The fraction of predicted spans whose bounds and type are correct. This and the
            next three apply where the tags mark spans, such as entities.
        recall: The fraction of gold spans that were predicted.
        f1: The harmonic mean of span precision and recall.
        per_type: The precision, recall, F1 and support of each span type.
        many_to_one: The accuracy when each state is mapped to its commonest gold tag. This and the
            next two apply to induced states, for which `accuracy` means nothing.
        one_to_one: The accuracy under the best one-to-one pairing of states with tags.
        v_measure: The harmonic mean of the states' homogeneity and completeness.
        scheme: The tagging scheme by which spans were read, such as "BIO".
        raw_text: The F1 of tokens, words, sentences and tags, if CoNLL-U was scored from raw text.
        lemma_accuracy: The fraction of gold lemmas that were predicted exactly. This and the next
            apply where both the model and the gold data have them.
        morphology_accuracy: The fraction of tokens whose universal features are all correct, as
            the CoNLL 2018 shared task counts UFeats.
    """

    tokens: int
    sentences: int
    unknown_tokens: int | None
    accuracy: float
    unknown_accuracy: float | None
    sentence_accuracy: float
    per_tag: dict[str, LabelScores]
    confusions: list[Confusion]
    precision: float | None = None
    recall: float | None = None
    f1: float | None = None
    per_type: dict[str, LabelScores] | None = None
    many_to_one: float | None = None
    one_to_one: float | None = None
    v_measure: float | None = None
    scheme: str | None = None
    raw_text: RawTextScores | None = None
    lemma_accuracy: float | None = None
    morphology_accuracy: float | None = None


def as_json(scores: Scores) -> dict[str, Any]:
    """Return the object that `streamtag eval` prints as JSON.

    The raw-text scores move to the top level. Metrics that do not apply are left out, except those
    of unknown words.
    """
    fields = asdict(scores)
    fields |= fields.pop("raw_text") or {}
    return {
        name: value
        for name, value in fields.items()
        if value is not None or name.startswith("unknown")
    }


def compute_precision_recall(correct: int, predicted: int, gold: int) -> LabelScores:
    return {
        "precision": correct / max(predicted, 1),
        "recall": correct / max(gold, 1),
        "f1": 2 * correct / max(predicted + gold, 1),
        "support": gold,
    }


def build_summary_table(scores_by_model: dict[str, Scores]) -> ReportSection:
    """Return a table with a row for each model, and a column for each metric that applies."""
    all_scores = list(scores_by_model.values())
    metrics = [
        name
        for name in (*HEADLINE_METRICS, *(all_scores[0].raw_text or ()))
        if any(_get_headline_metric(scores, name) is not None for scores in all_scores)
    ]
    rows = []
    for model, scores in scores_by_model.items():
        percentages = [format_percent(_get_headline_metric(scores, name)) for name in metrics]
        rows.append((model, *percentages, scores.tokens))
    header = ("model", *(name.replace("_accuracy", "") for name in metrics), "tokens")
    return ReportSection("Scores", header, rows)


def _get_headline_metric(scores: Scores, name: str) -> float | None:
    """Return the metric called `name`, or None if it does not apply."""
    if scores.raw_text and name in scores.raw_text:
        return scores.raw_text[name]  # type: ignore[literal-required]
    if scores.many_to_one is not None and name.endswith("accuracy"):
        return None  # the names of induced states are arbitrary, so accuracy means nothing
    return getattr(scores, name)


def build_detail_tables(scores: Scores) -> list[ReportSection]:
    """Return one model's tables of scores by span type and by tag, and of its confusions."""
    pairs = [(pair["gold"], pair["predicted"], pair["count"]) for pair in scores.confusions]
    if scores.many_to_one is not None:
        return [ReportSection("Commonest pairs", ("gold", "state", "count"), pairs)]
    tables = [
        _build_label_table(kind, by_label)
        for kind, by_label in (("span type", scores.per_type), ("tag", scores.per_tag))
        if by_label
    ]
    return [*tables, ReportSection("Commonest confusions", ("gold", "predicted", "count"), pairs)]


def _build_label_table(kind: str, by_label: dict[str, LabelScores]) -> ReportSection:
    rows = []
    for label, scores in by_label.items():
        percentages = map(format_percent, (scores["precision"], scores["recall"], scores["f1"]))
        rows.append((label or "(all)", *percentages, scores["support"]))
    return ReportSection(f"By {kind}", (kind, "precision", "recall", "f1", "support"), rows)


def format_percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{100 * fraction:.2f}"
