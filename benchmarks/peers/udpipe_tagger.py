"""Trains UDPipe 1's tagger with its defaults: `udpipe_tagger.py TRAIN TEST PREDICTED`.

The files are CoNLL-U. Tagging is timed in memory from the gold tokens, on one thread, so it pays
for no start-up, reading or writing. Prints one JSON object.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

from ufal import udpipe


def read_sentences(path):
    reader = udpipe.InputFormat.newConlluInputFormat()
    reader.setText(Path(path).read_text(encoding="utf-8"))
    sentences = udpipe.Sentences()
    while reader.nextSentence(sentence := udpipe.Sentence()):
        sentences.push_back(sentence)
    return sentences


def main(train, test, predicted):
    sentences, error = read_sentences(train), udpipe.ProcessingError()
    started = time.perf_counter()
    stored = udpipe.Trainer.train(
        "morphodita_parsito", sentences, udpipe.Sentences(), "none", "", "none", error
    )
    training = time.perf_counter() - started
    if error.occurred():
        sys.exit(error.message)
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(stored)
        model = udpipe.Model.load(file.name)

    gold = read_sentences(test)
    sentences = list(gold)
    started = time.perf_counter()
    for sentence in sentences:
        model.tag(sentence, udpipe.Model.DEFAULT)  # which replaces the gold fields
    seconds = time.perf_counter() - started
    writer = udpipe.OutputFormat.newConlluOutputFormat()
    Path(predicted).write_text("".join(map(writer.writeSentence, sentences)), encoding="utf-8")
    tokens = sum(len(sentence.words) - 1 for sentence in sentences)  # the first word is the root
    print(json.dumps({"training": training, "rate": tokens / seconds}))


if __name__ == "__main__":
    main(*sys.argv[1:])
