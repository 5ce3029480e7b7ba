"""Fine-tunes the teacher of parts of speech, or that of entities.

fit.py ENCODER WORK pos|entities

It reads the files that gold.py and entity_gold.py wrote in WORK/gold, and writes WORK/pos.pt or
WORK/entities.pt.
"""

import random
import sys
from pathlib import Path

import torch
from clues import Clues
from gold import Row, read
from network import Pieces, Teacher
from torch.nn import functional

LAYERS = ("upos", "xpos", "ner")
LOSS_WEIGHT = {"upos": 1.0, "xpos": 1.0, "ner": 2.0}
# Each corpus with its passes, and the share of the training after which it is no longer seen, so
# that those in our own conventions have the last word. The first one gives the tag sets.
CORPORA = {
    "pos": [("ewt-train", 4, 1.0), ("wiki-train", 1, 0.9), ("wnut-train", 1, 0.9)],
    "entities": [
        ("ewt-entities", 3, 1.0),
        ("news-entities", 5, 1.0),
        ("wiki-entities", 1, 0.9),
        ("btc-entities", 2, 0.95),
        ("wnut-entities", 1, 0.9),
        ("fewnerd-entities", 1, 0.5),
    ],
}
PIECES_A_STEP = 640
LOWER_CASED = 0.04
RATE, NEW_WEIGHTS_RATE = 2e-4, 1e-3
WARM_UP = 0.05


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


def main(encoder: Path, work: Path, task: str) -> None:
    random.seed(0)
    torch.manual_seed(0)
    corpora = [(read(work / f"gold/{name}.jsonl"), *rest) for name, *rest in CORPORA[task]]
    tags = {
        layer: sorted({tag for row in corpora[0][0] for tag in row[layer] if tag})
        for layer in LAYERS
    }
    clues = Clues(work) if task == "entities" else None
    teacher, pieces = Teacher(encoder, tags, clues.size if clues else 0), Pieces(encoder, clues)

    plan = []
    for rows, passes, until in corpora:
        for done in range(passes):
            plan += steps(rows, pieces, until * done / passes, until * (done + 1) / passes)
    plan.sort(key=lambda step: step[0])

    new = [teacher.cases, teacher.clues, *teacher.heads.parameters()]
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
    teacher.save(work / f"{task}.pt")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3])
