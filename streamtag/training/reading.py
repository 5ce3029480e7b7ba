"""What training says of the data that it has read, and what it does with bad records."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamtag.core.errors import StreamtagError, check_choice
from streamtag.core.files import PathLike
from streamtag.formats.batches.batch import BadRecord
from streamtag.formats.batches.choices import ONE_SENTENCE
from streamtag.jobs.pipeline import side_file
from streamtag.tagging.corpus import Corpus
from streamtag.tagging.tag_pairs import counted, warn_of_other_tags

log = logging.getLogger("streamtag")


class Skipped:
    """Takes each bad record of a training."""

    def __init__(self, set_aside: Callable[[list[BadRecord]], None]) -> None:
        self._set_aside = set_aside
        self.count, self.latest = 0, ""

    def __call__(self, record: BadRecord) -> None:
        self.count, self.latest = self.count + 1, f"{record.place}: {record.reason}"
        self._set_aside([record])


@contextmanager
def skipping(on_error: str, rejected: PathLike | None) -> Iterator[Skipped | None]:
    """None if a bad record is an error. Without a `rejected` file, each becomes a warning."""
    check_choice("--on-error", on_error, ("stop", "skip"))
    if on_error == "stop":
        yield None
    elif rejected is None:
        yield Skipped(lambda records: log.warning("skipped %s: %s: %s", *records[0]))
    else:
        with side_file(Path(rejected)) as set_aside:
            yield (skipped := Skipped(set_aside))
        if skipped.count:
            log.warning(f"skipped {counted(skipped.count, 'bad record')}; see {rejected}")
        else:
            Path(rejected).unlink(missing_ok=True)  # an earlier run's


class Reporter:
    """Speaks of each corpus as soon as it has been read, and so before the first update."""

    def __init__(self, main: Corpus, others: dict[str, Corpus], skipped: Skipped | None) -> None:
        """`others` are named by their purpose."""
        self._main, self._others, self._skipped = main, others, skipped
        self._unread = [main, *others.values()]
        for corpus in self._unread:
            corpus.on_read = self._report

    def _report(self, corpus: Corpus) -> None:
        survey, skipped = corpus.survey, self._skipped
        if not survey.tokens and skipped and skipped.count:
            raise StreamtagError(
                f"{corpus.name}: nothing is left after skipping "
                f"{counted(skipped.count, 'bad record')}, such as {skipped.latest}"
            )
        if not survey.pairs.tags:
            raise corpus.no_labels()
        scheme = corpus.scheme_for(survey.pairs.tags)
        purposes = [purpose for purpose, other in self._others.items() if other is corpus]
        survey.report(" ".join([*purposes, corpus.name]), scheme, is_brief=bool(purposes))
        survey.warn(corpus.name, scheme, corpus.options.choices.has_said(ONE_SENTENCE))
        self._unread.remove(corpus)
        if not self._unread:
            for other in self._others.values():
                self._compare(other)

    def _compare(self, other: Corpus) -> None:
        main, its = self._main.survey.pairs, other.survey.pairs
        warn_of_other_tags(other.name, its.tag_counts, main.tags, self._main.name)
