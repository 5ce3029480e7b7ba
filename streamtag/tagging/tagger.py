"""`Tagger`, the public face of a model, and `load`."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast, overload

import pyarrow as pa

from streamtag.core.api_types import ArrowStream, Decoder, Markup, Names, Recursion, TagPairs
from streamtag.core.boundary import api_boundary
from streamtag.core.errors import UsageError
from streamtag.core.files import PathLike, check_output, write_atomically
from streamtag.formats.batches.batch import ReadOptions
from streamtag.formats.batches.column_choices import ColumnChoices
from streamtag.formats.reading import read_arrow
from streamtag.models import loading
from streamtag.models.base import Model
from streamtag.models.hmm.integer_symbols import stringify_sequences
from streamtag.models.pickle_migration import migrate_model
from streamtag.tagging.list_conversion import build_text_table, build_token_table
from streamtag.tagging.name_lists import read_names
from streamtag.tagging.notebook_view import NotebookList
from streamtag.tagging.options import TagOptions
from streamtag.tagging.output_columns import OUTPUT_COLUMNS
from streamtag.tagging.stream_tagging import TaggedStream, tag_stream
from streamtag.tagging.table_conversion import (
    as_arrow,
    to_input_type,
    with_placeholders,
    with_stored_index,
)

if TYPE_CHECKING:
    import polars as pl

    from streamtag.models.hmm.to_tables import HmmTables

_TABLE_OPTIONS = (
    *(column.name for column in OUTPUT_COLUMNS),
    *("token_column", "text_column", "fixed_column", "names", "row_per_entity", "select"),
)

ArrowTable = TypeVar("ArrowTable", pa.Table, pa.RecordBatch)
Method = TypeVar("Method", bound=Callable[..., Any])


def _allow_unset_table_options(method: Method) -> Method:
    """Let a method be given those options of `tag_table` that it lacks, if they are not set.

    Programs may pass one dict of options, such as `entities=False`, to several methods.
    """
    lacking = [name for name in _TABLE_OPTIONS if name not in inspect.signature(method).parameters]

    @wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in lacking:
            if keywords.pop(name, None):
                raise UsageError(
                    f"{method.__name__} has no such option", f"for {name}, use tag_table"
                )
        return method(*arguments, **keywords)

    return cast(Method, call)


class Tagger:
    """A trained model that tags sentences, texts and tables.

    Get one from `load`, `train`, `induce`, `hmm` or `markov_chain`. It is immutable, safe to share
    between threads, and can be pickled.

    Example:
        >>> import streamtag
        >>> tagger = streamtag.load("en-upos")
        >>> tagger.kind, len(tagger.tags)
        ('crf', 17)
    """

    def __init__(self, _model: Model) -> None:
        if "about" in vars(_model):  # it comes from a pickle of an earlier release
            migrate_model(_model)
        self._model = _model

    @property
    def kind(self) -> str:
        """The kind of model, such as "crf" or "hmm"."""
        return self._model.metadata.kind

    @property
    def tags(self) -> tuple[str, ...]:
        """The tag set, in the order that breaks ties."""
        return self._model.metadata.tags

    def __repr__(self) -> str:
        return f"<streamtag.Tagger: {self.kind}, {len(self.tags)} tags>"

    def __reduce__(self) -> tuple[Any, ...]:
        if self._model.is_storable:
            return _unpickle, (loading.serialise_model(self._model),)
        return Tagger, (self._model,)  # it holds the user's classifier, which no model file can

    @api_boundary
    def save(self, path: PathLike) -> None:
        """Write the model to a file, which `load` and the commands read.

        Args:
            path: The file to write. An existing one is replaced, once the new one is whole.

        Raises:
            StreamtagError: The file cannot be written, or the model holds your own classifier.

        Example:
            >>> import streamtag
            >>> streamtag.load("en-upos").save("copy.model")
            >>> streamtag.load("copy.model")
            <streamtag.Tagger: crf, 17 tags>
        """
        data = loading.serialise_model(self._model)
        check_output(path, overwrite=True)
        with write_atomically(path) as partial_path:
            partial_path.write_bytes(data)

    @api_boundary
    def tag(
        self,
        sentences: Iterable[Sequence[str]],
        *,
        decoder: Decoder | None = None,
        beam: int | None = None,
        forbid: TagPairs = (),
        fixed: Iterable[Sequence[str | None] | None] | None = None,
        threads: int | None = None,
    ) -> list[list[str]]:
        """Tag sentences that are already tokenised.

        Args:
            sentences: A list of tokens for each sentence. An HMM also takes integer symbols.
            decoder: How to search for the tags. The default is the exact "viterbi", or "beam" if
                `beam` is given.
            beam: The width of the beam decoder, 4 by default.
            forbid: Pairs of tags that must not follow each other. "<s>" and "</s>" stand for the
                ends of a sentence.
            fixed: For each sentence, the tags that must be kept, with None for a free token.
            threads: How many threads to use, by default one for each core. Results do not depend on
                it.

        Returns:
            A list of tags for each sentence. A notebook shows them, or their entities, with the
                words.

        Raises:
            StreamtagError: A sentence is not a list of strings or has no possible tags, or an
                option does not suit the model.

        Example:
            >>> import streamtag
            >>> streamtag.load().tag([["The", "dog", "ran"]])
            [['DET', 'NOUN', 'VERB']]
        """
        if columns := self._model.required_columns:
            raise UsageError(
                f"this model also reads the columns {', '.join(columns)}", "use tag_table"
            )
        if isinstance(sentences, str):
            sentences = [sentences]  # so that it is refused as one sentence, not as many letters
        else:
            sentences = list(self._spell_symbols(sentences))
        fixed_column = None if fixed is None else "fixed"
        options = TagOptions(decoder=decoder, beam=beam, forbid=forbid, fixed_column=fixed_column)
        table = build_token_table(sentences, fixed=fixed)
        tagged = tag_stream(self._model, table, options, ReadOptions(), threads).read_all()
        return NotebookList.from_table(tagged, self._model)

    @_allow_unset_table_options
    @api_boundary
    def tag_text(
        self,
        texts: Iterable[str | None],
        *,
        decoder: Decoder | None = None,
        beam: int | None = None,
        forbid: TagPairs = (),
        markup: Markup | None = None,
        abbreviations: PathLike | Sequence[str] | None = None,
        threads: int | None = None,
    ) -> list[list[list[tuple[str, str]]] | None]:
        """Tokenise and tag raw texts. For offsets, entities or probabilities, use `tag_table`.

        Args:
            texts: A list or a column of strings.
            decoder: How to search for the tags. The default is the exact "viterbi", or "beam" if
                `beam` is given.
            beam: The width of the beam decoder, 4 by default.
            forbid: Pairs of tags that must not follow each other. "<s>" and "</s>" stand for the
                ends of a sentence.
            markup: With "html", the tags, comments, scripts and styles of raw text are not tokens,
                and block tags end sentences. Offsets still count the original text.
            abbreviations: Words of raw text that keep their full stop, or a file with one on each
                line.
            threads: How many threads to use, by default one for each core. Results do not depend on
                it.

        Returns:
            For each text its sentences, each a list of (token, tag) pairs. A missing text gives
                None. A notebook shows the tags under the words, or the entities in the text.

        Raises:
            StreamtagError: `texts` is not a list of strings, or an option does not suit the model.

        Example:
            >>> import streamtag
            >>> first, second = streamtag.load().tag_text(["It is late. We stay."])[0]
            >>> second
            [('We', 'PRON'), ('stay', 'VERB'), ('.', 'PUNCT')]
        """
        arguments = dict(locals())
        if self._model.metadata.segments:
            raise UsageError("this model cuts text into words and gives no tags", "use tag_table")
        table, options = build_text_table(texts), TagOptions.from_arguments(arguments)
        tagged = tag_stream(
            self._model, table, options, ReadOptions(text_column="text", markup=markup), threads
        ).read_all()
        return NotebookList.from_table(tagged, self._model, is_html=markup == "html")

    @overload
    def tag_table(
        self,
        table: "pl.DataFrame",
        *,
        token_column: str | None = None,
        text_column: str | None = None,
        decoder: Decoder | None = None,
        beam: int | None = None,
        confidence: bool = False,
        nbest: int | None = None,
        spans: bool = False,
        entities: bool = False,
        row_per_entity: bool = False,
        names: Names | None = None,
        lemmas: bool = False,
        morphology: bool = False,
        marginals: bool = False,
        forbid: TagPairs = (),
        fixed_column: str | None = None,
        markup: Markup | None = None,
        abbreviations: PathLike | Sequence[str] | None = None,
        select: str | Sequence[str] = (),
        threads: int | None = None,
    ) -> "pl.DataFrame": ...

    @overload
    def tag_table(
        self,
        table: ArrowTable,
        *,
        token_column: str | None = None,
        text_column: str | None = None,
        decoder: Decoder | None = None,
        beam: int | None = None,
        confidence: bool = False,
        nbest: int | None = None,
        spans: bool = False,
        entities: bool = False,
        row_per_entity: bool = False,
        names: Names | None = None,
        lemmas: bool = False,
        morphology: bool = False,
        marginals: bool = False,
        forbid: TagPairs = (),
        fixed_column: str | None = None,
        markup: Markup | None = None,
        abbreviations: PathLike | Sequence[str] | None = None,
        select: str | Sequence[str] = (),
        threads: int | None = None,
    ) -> ArrowTable: ...

    @overload
    def tag_table(  # type: ignore[overload-cannot-match]  # PyArrow has no types
        self,
        table: ArrowStream | Iterable[Any],
        *,
        token_column: str | None = None,
        text_column: str | None = None,
        decoder: Decoder | None = None,
        beam: int | None = None,
        confidence: bool = False,
        nbest: int | None = None,
        spans: bool = False,
        entities: bool = False,
        row_per_entity: bool = False,
        names: Names | None = None,
        lemmas: bool = False,
        morphology: bool = False,
        marginals: bool = False,
        forbid: TagPairs = (),
        fixed_column: str | None = None,
        markup: Markup | None = None,
        abbreviations: PathLike | Sequence[str] | None = None,
        select: str | Sequence[str] = (),
        threads: int | None = None,
    ) -> Any: ...

    @api_boundary
    def tag_table(
        self,
        table: ArrowStream | Iterable[Any],
        *,
        token_column: str | None = None,
        text_column: str | None = None,
        decoder: Decoder | None = None,
        beam: int | None = None,
        confidence: bool = False,
        nbest: int | None = None,
        spans: bool = False,
        entities: bool = False,
        row_per_entity: bool = False,
        names: Names | None = None,
        lemmas: bool = False,
        morphology: bool = False,
        marginals: bool = False,
        forbid: TagPairs = (),
        fixed_column: str | None = None,
        markup: Markup | None = None,
        abbreviations: PathLike | Sequence[str] | None = None,
        select: str | Sequence[str] = (),
        threads: int | None = None,
    ) -> Any:
        """Tag a column of tokens or of raw text, and return the table with the results added.

        Args:
            table: A Polars or pandas frame, an Arrow table or record batch, a Hugging Face dataset,
                or anything else that gives an Arrow stream.
            token_column: The column of token lists. By default it is found by its name and content.
            text_column: A column of raw text to tokenise, in place of ready tokens.
            decoder: How to search for the tags. The default is the exact "viterbi", or "beam" if
                `beam` is given.
            beam: The width of the beam decoder, 4 by default.
            confidence: Add `confidence`, the probability of each chosen tag and of each entity.
            nbest: Add `nbest`, this many best tag sequences of each sentence with their scores.
            spans: Add `spans`, each with its start and end in tokens, its type and its text.
            entities: Add `entities`, each with its text, its type, and its start and end in
                characters of the raw text.
            row_per_entity: Give a row for each entity: the input's columns but the text, then
                `row`, `entity`, `type`, `start` and `end`.
            names: Your own names by type, each as a list or a file with one on each line. They get
                that type whatever the model says. The type "O" lists what is never a name.
            lemmas: Add `lemmas`, the dictionary form of each token.
            morphology: Add `morphology`, each token's features as CoNLL-U spells them.
            marginals: Add `marginals`, the probability of every tag at each token.
            forbid: Pairs of tags that must not follow each other. "<s>" and "</s>" stand for the
                ends of a sentence.
            fixed_column: A column of tags that must be kept, with null for a free token.
            markup: With "html", the tags, comments, scripts and styles of raw text are not tokens,
                and block tags end sentences. Offsets still count the original text.
            abbreviations: Words of raw text that keep their full stop, or a file with one on each
                line.
            select: The columns to return, the input's or added ones, in this order. Others are not
                computed. The default is all.
            threads: How many threads to use, by default one for each core. Results do not depend on
                it.

        Returns:
            The input's rows and columns, with `tags` and the columns that were asked for. Raw text
                also gains `tokens`, `starts`, `ends` and `sentence_starts`. A Polars frame, an
                Arrow table or batch and a dataset come back as what they were; all else, a pandas
                frame too, comes back as an Arrow table.

        Raises:
            StreamtagError: No column can be tagged, a row is bad, or an option does not suit the
                model.

        Example:
            >>> import polars as pl
            >>> import streamtag
            >>> frame = pl.DataFrame({"text": ["Marie Curie left Warsaw."]})
            >>> tagged = streamtag.load("en-ner").tag_table(frame, entities=True)
            >>> [(entity["text"], entity["type"]) for entity in tagged["entities"][0]]
            [('Marie Curie', 'PER'), ('Warsaw', 'LOC')]
        """
        arguments = dict(locals())
        prepared = with_placeholders(with_stored_index(table) if row_per_entity else table)
        stream = as_arrow(prepared, names_tags=False)
        if not hasattr(stream, "__arrow_c_stream__"):
            raise UsageError(
                "tag_table takes an Arrow table, a DataFrame or a Hugging Face Dataset, not "
                f"{type(table).__name__}",
                "use expr in a lazy query, and tag for lists",
            )
        options, reading = (
            TagOptions.from_arguments(arguments),
            ReadOptions.from_arguments(arguments),
        )
        tagged = tag_stream(self._model, stream, options, reading, threads, select)
        return to_input_type(table, tagged.read_all(), tagged.origins, not row_per_entity)

    @api_boundary
    def tag_batches(
        self,
        reader: ArrowStream | Iterable[pa.RecordBatch],
        *,
        token_column: str | None = None,
        text_column: str | None = None,
        decoder: Decoder | None = None,
        beam: int | None = None,
        confidence: bool = False,
        nbest: int | None = None,
        spans: bool = False,
        entities: bool = False,
        row_per_entity: bool = False,
        names: Names | None = None,
        lemmas: bool = False,
        morphology: bool = False,
        marginals: bool = False,
        forbid: TagPairs = (),
        fixed_column: str | None = None,
        markup: Markup | None = None,
        abbreviations: PathLike | Sequence[str] | None = None,
        select: str | Sequence[str] = (),
        threads: int | None = None,
    ) -> pa.RecordBatchReader:
        """Tag a stream of record batches as it is read, so that memory does not grow with it.

        Args:
            reader: An Arrow stream, an iterable of record batches, or a streamed Hugging Face
                dataset.
            token_column: The column of token lists. By default it is found by its name and content.
            text_column: A column of raw text to tokenise, in place of ready tokens.
            decoder: How to search for the tags. The default is the exact "viterbi", or "beam" if
                `beam` is given.
            beam: The width of the beam decoder, 4 by default.
            confidence: Add `confidence`, the probability of each chosen tag and of each entity.
            nbest: Add `nbest`, this many best tag sequences of each sentence with their scores.
            spans: Add `spans`, each with its start and end in tokens, its type and its text.
            entities: Add `entities`, each with its text, its type, and its start and end in
                characters of the raw text.
            row_per_entity: Give a row for each entity: the input's columns but the text, then
                `row`, `entity`, `type`, `start` and `end`.
            names: Your own names by type, each as a list or a file with one on each line. They get
                that type whatever the model says. The type "O" lists what is never a name.
            lemmas: Add `lemmas`, the dictionary form of each token.
            morphology: Add `morphology`, each token's features as CoNLL-U spells them.
            marginals: Add `marginals`, the probability of every tag at each token.
            forbid: Pairs of tags that must not follow each other. "<s>" and "</s>" stand for the
                ends of a sentence.
            fixed_column: A column of tags that must be kept, with null for a free token.
            markup: With "html", the tags, comments, scripts and styles of raw text are not tokens,
                and block tags end sentences. Offsets still count the original text.
            abbreviations: Words of raw text that keep their full stop, or a file with one on each
                line.
            select: The columns to return, the input's or added ones, in this order. Others are not
                computed. The default is all.
            threads: How many threads to use, by default one for each core. Results do not depend on
                it.

        Returns:
            A reader of the rows and columns that `tag_table` would return.

        Raises:
            StreamtagError: No column can be tagged, a row is bad, or an option does not suit the
                model. A bad row after the first batch raises when it is read.

        Example:
            >>> import pyarrow as pa
            >>> import streamtag
            >>> batches = [pa.record_batch({"tokens": [["The", "dog", "ran"]]})]
            >>> for batch in streamtag.load().tag_batches(batches):
            ...     print(batch["tags"].to_pylist())
            [['DET', 'NOUN', 'VERB']]
        """
        arguments = dict(locals())
        options, reading = (
            TagOptions.from_arguments(arguments),
            ReadOptions.from_arguments(arguments),
        )
        return tag_stream(self._model, as_arrow(reader), options, reading, threads, select).reader

    @api_boundary
    def expr(
        self,
        tokens: "str | pl.Expr" = "tokens",
        *,
        decoder: Decoder | None = None,
        beam: int | None = None,
        forbid: TagPairs = (),
    ) -> "pl.Expr":
        """Build a Polars expression that tags a column of token lists. It streams in a lazy query.

        Args:
            tokens: The column's name, or an expression for it.
            decoder: How to search for the tags. The default is the exact "viterbi", or "beam" if
                `beam` is given.
            beam: The width of the beam decoder, 4 by default.
            forbid: Pairs of tags that must not follow each other. "<s>" and "</s>" stand for the
                ends of a sentence.

        Returns:
            An expression named `tags`, with a list of strings for each row.

        Raises:
            StreamtagError: An option does not suit the model. A bad row raises when the query runs.

        Example:
            >>> import polars as pl
            >>> import streamtag
            >>> rows = pl.LazyFrame({"tokens": [["The", "dog", "ran"]]})
            >>> rows.select(streamtag.load().expr("tokens")).collect()["tags"].to_list()
            [['DET', 'NOUN', 'VERB']]
        """
        from streamtag.tagging.polars_expressions import build_tags_expression

        # Check the options now, and not only once the query runs.
        TagOptions(decoder=decoder, beam=beam, forbid=forbid).split_by_model([self._model])
        tag = partial(tag_chunk, self, ColumnChoices(), decoder=decoder, beam=beam, forbid=forbid)
        return build_tags_expression(tag, tokens, self._model.required_columns).alias("tags")

    @_allow_unset_table_options
    @api_boundary
    def text_expr(
        self,
        text: "str | pl.Expr" = "text",
        *,
        decoder: Decoder | None = None,
        beam: int | None = None,
        confidence: bool = False,
        spans: bool = False,
        entities: bool = False,
        names: Names | None = None,
        lemmas: bool = False,
        morphology: bool = False,
        marginals: bool = False,
        forbid: TagPairs = (),
        markup: Markup | None = None,
        abbreviations: PathLike | Sequence[str] | None = None,
        threads: int | None = None,
    ) -> "pl.Expr":
        """Build a Polars expression that tokenises and tags raw text. It streams in a lazy query.

        Args:
            text: The column's name, or an expression for it.
            decoder: How to search for the tags. The default is the exact "viterbi", or "beam" if
                `beam` is given.
            beam: The width of the beam decoder, 4 by default.
            confidence: Add `confidence`, the probability of each chosen tag and of each entity.
            spans: Add `spans`, each with its start and end in tokens, its type and its text.
            entities: Add `entities`, each with its text, its type, and its start and end in
                characters of the raw text.
            names: Your own names by type, each as a list or a file with one on each line. They get
                that type whatever the model says. The type "O" lists what is never a name.
            lemmas: Add `lemmas`, the dictionary form of each token.
            morphology: Add `morphology`, each token's features as CoNLL-U spells them.
            marginals: Add `marginals`, the probability of every tag at each token.
            forbid: Pairs of tags that must not follow each other. "<s>" and "</s>" stand for the
                ends of a sentence.
            markup: With "html", the tags, comments, scripts and styles of raw text are not tokens,
                and block tags end sentences. Offsets still count the original text.
            abbreviations: Words of raw text that keep their full stop, or a file with one on each
                line.
            threads: How many threads to use, by default one for each core. Results do not depend on
                it.

        Returns:
            An expression named `tagged`: a struct of the columns that `tag_table` would add.

        Raises:
            StreamtagError: An option does not suit the model. A bad row raises when the query runs.

        Example:
            >>> import polars as pl
            >>> import streamtag
            >>> rows = pl.LazyFrame({"text": ["We stay."]})
            >>> tagged = rows.select(streamtag.load().text_expr("text")).unnest("tagged")
            >>> tagged.collect()["tags"].to_list()
            [['PRON', 'VERB', 'PUNCT']]
        """
        options = dict(locals())
        from streamtag.tagging.polars_expressions import build_struct_expression

        del options["self"], options["text"]
        options["names"] = read_names(names)  # once, and not for each chunk
        return build_struct_expression(
            partial(tag_chunk, self, ColumnChoices(), **options), text
        ).alias("tagged")

    @api_boundary
    def score(
        self,
        sentences: Iterable[Sequence[str]],
        tags: Iterable[Sequence[str]] | None = None,
        *,
        recursion: Recursion = "forward",
    ) -> list[float]:
        """Compute the log-likelihood of each sentence, in nats.

        Args:
            sentences: A list of tokens for each sentence. An HMM also takes integer symbols.
            tags: A list of tags for each sentence, to score together with its words.
            recursion: Which recursion sums over the paths. The two agree up to rounding.

        Returns:
            For each sentence, log P(words) under an HMM. With `tags`, it is log P(words, tags)
                under an HMM and log P(tags | words) under other models. An impossible sentence
                scores -inf.

        Raises:
            StreamtagError: The model gives no such probability, or the tags do not fit the model or
                the sentences.

        Example:
            >>> import math
            >>> import streamtag
            >>> chain = streamtag.markov_chain({"a": 1}, {"a": {"a": 0.5, "</s>": 0.5}})
            >>> [round(math.exp(score), 3) for score in chain.score([["a"], ["a", "a"]])]
            [0.5, 0.25]
        """
        from streamtag.tagging.likelihood import LikelihoodScorer

        scorer = LikelihoodScorer(self._model, tags is not None, recursion)
        batches = read_arrow(
            build_token_table(self._spell_symbols(sentences), tags=self._spell_symbols(tags)),
            ReadOptions(),
        )
        return [
            score
            for batch in batches
            for score in scorer.score(batch).batch.rows["log_likelihood"].to_pylist()
        ]

    @api_boundary
    def sample(
        self, n: int, *, seed: int = 0, length: int | None = None
    ) -> list[tuple[list[str], list[str]]]:
        """Draw random sentences with their tags from an HMM.

        Args:
            n: How many sentences to draw.
            seed: The random seed. The same seed gives the same sentences.
            length: The number of tokens in each. By default a sentence runs until STOP is drawn.

        Returns:
            A (tokens, tags) pair for each sentence.

        Raises:
            StreamtagError: The model is not an HMM, or a number is out of range.

        Example:
            >>> import streamtag
            >>> chain = streamtag.markov_chain({"a": 1}, {"a": {"b": 1}, "b": {"a": 1}})
            >>> chain.sample(1, length=3)
            [(['a', 'b', 'a'], ['a', 'b', 'a'])]
        """
        from streamtag.tagging.sampling import sample_batches

        batches = sample_batches(self._model, n, seed, length)
        return [(row["tokens"], row["tags"]) for batch in batches for row in batch.rows.to_pylist()]

    @api_boundary
    def tables(self) -> "HmmTables":
        """Give an HMM's probabilities, in the form that `hmm` takes.

        Returns:
            The named tuple (start, transitions, emissions) of dicts, where a missing entry is 0.

        Raises:
            StreamtagError: The model is not an HMM.

        Example:
            >>> import streamtag
            >>> chain = streamtag.markov_chain({"a": 1}, {"a": {"a": 0.5, "</s>": 0.5}})
            >>> round(chain.tables().transitions["a"]["</s>"], 3)
            0.5
        """
        from streamtag.models.hmm.to_tables import extract_hmm_tables

        return extract_hmm_tables(self._model)

    def _spell_symbols(self, sequences: Any) -> Any:
        """Return the sequences with integers written as strings, if the model is an HMM."""
        return stringify_sequences(sequences) if self._model.is_generative else sequences


def tag_chunk(tagger: Tagger, choices: ColumnChoices, data: Any, **arguments: Any) -> TaggedStream:
    """Tag one chunk of a Polars or Spark query, with the arguments of `Tagger.tag_batches`.

    Chunks that share their `choices` give each warning once.
    """
    options = TagOptions.from_arguments(arguments)
    reading = ReadOptions.from_arguments(arguments, choices=choices)
    threads, select = arguments.get("threads"), arguments.get("select")
    return tag_stream(
        tagger._model, as_arrow(data), options, reading, threads, select, is_chunk=True
    )


def _unpickle(data: bytes) -> Tagger:
    """Rebuild a tagger from its model file. Stored pickles name this function and its module."""
    return Tagger(loading.deserialise_model_cached(data))


@api_boundary
def load(model: PathLike = loading.BUNDLED_MODELS[0]) -> Tagger:
    """Load a model file or a bundled English model.

    Args:
        model: The file's path, or one of "en-upos" (Universal Dependencies parts of speech),
            "en-ptb" (Penn Treebank tags), "en-ner" (people, organisations and places) and
            "en-entities" (those, with dates, times, money, percentages and addresses).

    Returns:
        The model, ready to tag.

    Raises:
        StreamtagError: The file is missing, is damaged, or was written by a later version.

    Example:
        >>> import streamtag
        >>> streamtag.load("en-ptb").tag([["The", "dog", "ran"]])
        [['DT', 'NN', 'VBD']]
    """
    return Tagger(loading.load_model(model))


def as_tagger(model: Tagger | PathLike) -> Tagger:
    return model if isinstance(model, Tagger) else load(model)


def as_model(model: Tagger | PathLike) -> Model:
    """Return the `Model` that inner layers take, for a public function's tagger, path or name."""
    return as_tagger(model)._model
