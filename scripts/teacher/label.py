"""Has the teacher label sentences: a folder of Parquet files in, the same files with tags out.

    label.py ENCODER TEACHER INPUT_FOLDER OUTPUT_FOLDER

Each file is complete once it has its name, and a second run goes on where the first stopped.
"""

import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import torch
from network import Pieces, Teacher, load_teacher
from torch import Tensor

PIECES_A_BATCH = 1024


def legal_paths(sentences: list[Tensor], names: list[str]) -> list[list[int]]:
    """Viterbi over each sentence's log probabilities [words, tags], with I-X only inside an X."""
    barred = torch.tensor(
        [
            [-torch.inf if tag[0] == "I" and last[1:] != tag[1:] else 0 for tag in names]
            for last in names
        ]
    )
    outside = names.index("O")
    scores = torch.nn.utils.rnn.pad_sequence(sentences)  # past its end, any path will do
    best, choices = scores[0] + barred[outside], []
    for word in scores[1:]:
        best, choice = (best[:, :, None] + barred).max(dim=1)
        best += word
        choices.append(choice)
    path = [best.argmax(dim=1, keepdim=True)]
    for choice in reversed(choices):
        path.append(choice.gather(1, path[-1]))
    rows = torch.cat(path[::-1], dim=1).tolist()
    return [row[: len(sentence)] for row, sentence in zip(rows, sentences, strict=True)]


@torch.inference_mode()
def labelled(teacher: Teacher, pieces: Pieces, sentences: list[list[str]]) -> pa.Table:
    rows: list[dict] = [{"tokens": sentence} for sentence in sentences]
    for group in pieces.groups(sentences, PIECES_A_BATCH):
        chosen = [sentences[number] for number in group]
        for layer, scores in teacher(pieces.batch(chosen)).items():
            names = teacher.tags[layer]
            parts = list(scores.log_softmax(dim=1).split([len(sentence) for sentence in chosen]))
            paths = (
                legal_paths(parts, names)
                if layer == "ner"
                else [part.argmax(dim=1).tolist() for part in parts]
            )
            for number, path, part in zip(group, paths, parts, strict=True):
                rows[number][layer] = [names[tag] for tag in path]
                if layer == "ner":
                    rows[number]["certainty"] = part[range(len(path)), path].exp().tolist()
    return pa.Table.from_pylist(rows)


def main(encoder: Path, weights: Path, inputs: Path, outputs: Path) -> None:
    teacher, pieces = load_teacher(encoder, weights)
    outputs.mkdir(parents=True, exist_ok=True)
    for path in sorted(inputs.glob("*.parquet")):
        if not (outputs / path.name).exists():
            partial = outputs / f".{path.name}.partial"
            given = pq.read_table(path)
            table = labelled(teacher, pieces, given["tokens"].to_pylist())
            pq.write_table(table.append_column("source", given["source"]), partial)
            partial.rename(outputs / path.name)
            print(f"labelled {path.name}", flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
