"""Fine-tunes the teacher on the files that gold.py wrote.

fit.py ENCODER GOLD_FOLDER TEACHER
"""

import json
import random
import sys
from pathlib import Path

import torch
from gold import Row
from network import Pieces, Teacher
from torch.nn import functional

LAYERS = ("upos", "xpos", "ner")
LOSS_WEIGHT = {"upos": 1.0, "xpos": 1.0, "ner": 2.0}
TREEBANK_PASSES = 4
# The other corpora end here, so that the treebank's conventions have the last word.
OTHERS_UNTIL = 0.9
PIECES_A_STEP = 640
LOWER_CASED = 0.04
RATE, NEW_WEIGHTS_RATE = 2e-4, 1e-3
WARM_UP = 0.05


def read(path: Path) -> list[Row]:
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]


def steps(
    rows: list[Row], pieces: Pieces, start: float, end: float
) -> list[tuple[float, list[Row]]]:
    """One pass over the rows, as batches with a random moment of the training each."""
    rows = random.sample(rows, len(rows))
    groups = pieces.groups([row["tokens"] for row in rows], PIECES_A_STEP)
    return [(random.uniform(start, end), [rows[number] for number in group]) for group in groups]


def loss_of(teacher: Teacher, pieces: Pieces, rows: list[Row]) -> torch.Tensor:
    sentences = [
        [word.lower() for word in row["tokens"]] if random.random() < LOWER_CASED else row["tokens"]
        for row in rows
    ]
    scores = teacher(pieces.batch(sentences))
    loss = torch.zeros(())
    for layer in LAYERS:
        if layer in rows[0]:
            names = teacher.tags[layer]
            wanted = torch.tensor(
                [names.index(tag) if tag else -1 for row in rows for tag in row[layer]]
            )
            loss += LOSS_WEIGHT[layer] * functional.cross_entropy(
                scores[layer], wanted, ignore_index=-1, reduction="sum"
            )
    return loss / PIECES_A_STEP


def main(encoder: Path, gold: Path, output: Path) -> None:
    random.seed(0)
    torch.manual_seed(0)
    treebank = read(gold / "ewt-train.jsonl")
    tags = {
        layer: sorted({tag for row in treebank for tag in row[layer] if tag}) for layer in LAYERS
    }
    teacher, pieces = Teacher(encoder, tags), Pieces(encoder)

    plan = steps(
        read(gold / "wiki-train.jsonl") + read(gold / "wnut-train.jsonl"), pieces, 0, OTHERS_UNTIL
    )
    for done in range(TREEBANK_PASSES):
        plan += steps(treebank, pieces, done / TREEBANK_PASSES, (done + 1) / TREEBANK_PASSES)
    plan.sort(key=lambda step: step[0])

    new = [teacher.cases, *teacher.heads.parameters()]
    pretrained = [teacher.positions, *teacher.norm, *teacher.layers.parameters()]
    optimiser = torch.optim.AdamW(
        [{"params": pretrained}, {"params": new, "lr": NEW_WEIGHTS_RATE}], RATE, fused=True
    )
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser,
        lambda step: min(
            (step + 1) / (WARM_UP * len(plan)), (1 - step / len(plan)) / (1 - WARM_UP)
        ),
    )
    recent = 0.0
    for step, (_, rows) in enumerate(plan, 1):
        loss = loss_of(teacher, pieces, rows)
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(teacher.parameters(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
        recent += loss.item()
        if step % 50 == 0:
            print(f"step {step} of {len(plan)}: loss {recent / 50:.3f}", flush=True)
            recent = 0.0
    teacher.save(output)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
