"""The teacher: a BERT encoder from a local folder, with a head for each layer of tags."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from clues import Clues
from safetensors.torch import load_file
from tokenizers import Tokenizer
from torch import Tensor, nn
from torch.nn import functional

MAX_PIECES_A_WORD = 6
LETTER_CASES = 6
CLUE_DROPOUT = 0.2
HAS_BFLOAT16 = torch.cpu.get_capabilities().get("avx512_bf16", False)


def letter_case(word: str) -> int:
    """What an uncased encoder cannot see. 0 stands for the marks around a sentence."""
    if word.islower():
        return 1
    if word.isupper():
        return 2 if len(word) > 1 else 3
    if word.istitle():
        return 3
    return 4 if word.lower() != word else 5


@dataclass
class Batch:
    pieces: Tensor  # [sentences, pieces], padded with 0
    cases: Tensor  # [sentences, pieces]
    begins_word: Tensor  # [sentences, pieces], bool
    clues: Tensor  # [sentences, pieces, clues], with no columns if there are none


class Pieces:
    """Cuts words into the encoder's pieces, and groups sentences of like length."""

    def __init__(self, encoder: Path, clues: Clues | None) -> None:
        self.clues = clues
        self.tokenizer = Tokenizer.from_file(str(encoder / "tokenizer.json"))
        self.tokenizer.no_padding()
        self.tokenizer.no_truncation()
        self.first, self.last, self.unknown = map(
            self.tokenizer.token_to_id, ("[CLS]", "[SEP]", "[UNK]")
        )
        self.known: dict[str, list[int]] = {}

    def of_word(self, word: str) -> list[int]:
        if word not in self.known:
            ids = self.tokenizer.encode(word, add_special_tokens=False).ids or [self.unknown]
            self.known[word] = ids[:-1][: MAX_PIECES_A_WORD - 1] + ids[-1:]
        return self.known[word]

    def groups(self, sentences: Sequence[list[str]], size: int) -> Iterator[list[int]]:
        """The sentences' numbers, in groups of about `size` pieces that need little padding."""
        lengths = [2 + sum(len(self.of_word(word)) for word in sentence) for sentence in sentences]
        group: list[int] = []
        for number in sorted(range(len(sentences)), key=lengths.__getitem__):
            if group and (len(group) + 1) * lengths[number] > size:
                yield group
                group = []
            group.append(number)
        yield group

    def batch(self, sentences: Sequence[list[str]]) -> Batch:
        rows = []
        for sentence in sentences:
            described = self.clues.describe(sentence) if self.clues else [[]] * len(sentence)
            blank = [0] * (2 + len(described[0]))
            row = [(self.first, *blank)]
            for word, clues in zip(sentence, described, strict=True):
                row += [
                    (piece, letter_case(word), at == 0, *clues)
                    for at, piece in enumerate(self.of_word(word))
                ]
            rows.append(torch.tensor([*row, (self.last, *blank)]))
        padded = nn.utils.rnn.pad_sequence(rows, batch_first=True)
        return Batch(padded[..., 0], padded[..., 1], padded[..., 2].bool(), padded[..., 3:])


class Layer(nn.Module):
    def __init__(self, weights: dict[str, Tensor], prefix: str, heads: int) -> None:
        super().__init__()
        self.heads = heads

        def pair(*names: str) -> nn.ParameterList:
            return nn.ParameterList(
                torch.cat([weights[f"{prefix}.{name}.{part}"] for name in names])
                for part in ("weight", "bias")
            )

        self.query_key_value = pair(
            "attention.self.query", "attention.self.key", "attention.self.value"
        )
        self.mix, self.mix_norm = pair("attention.output.dense"), pair("attention.output.LayerNorm")
        self.widen, self.narrow, self.norm = (
            pair("intermediate.dense"),
            pair("output.dense"),
            pair("output.LayerNorm"),
        )

    def forward(self, states: Tensor, visible: Tensor) -> Tensor:
        sentences, length, width = states.shape
        projected = functional.linear(states, *self.query_key_value).view(
            sentences, length, 3, self.heads, -1
        )
        with torch.autocast("cpu", enabled=False):  # its gradient is slow in bfloat16
            attended = functional.scaled_dot_product_attention(
                *projected.float().permute(2, 0, 3, 1, 4), attn_mask=visible
            )
        mixed = functional.linear(attended.transpose(1, 2).reshape(states.shape), *self.mix)
        states = functional.layer_norm(states + mixed, [width], *self.mix_norm, eps=1e-12)
        changed = functional.linear(
            functional.gelu(functional.linear(states, *self.widen)), *self.narrow
        )
        changed = functional.dropout(changed, 0.1, self.training)
        return functional.layer_norm(states + changed, [width], *self.norm, eps=1e-12)


class Teacher(nn.Module):
    def __init__(self, encoder: Path, tags: dict[str, list[str]], clue_count: int) -> None:
        super().__init__()
        self.tags = tags
        config = json.loads((encoder / "config.json").read_text())
        weights = load_file(encoder / "model.safetensors")
        width = config["hidden_size"]
        # Frozen, so that words outside the gold data keep their place among those inside it.
        self.words = (
            weights["embeddings.word_embeddings.weight"]
            + weights["embeddings.token_type_embeddings.weight"][0]
        )
        self.positions = nn.Parameter(weights["embeddings.position_embeddings.weight"])
        self.cases = nn.Parameter(torch.zeros(LETTER_CASES, width))
        self.clues = nn.Parameter(torch.zeros(clue_count, width))
        self.norm = nn.ParameterList(
            weights[f"embeddings.LayerNorm.{part}"] for part in ("weight", "bias")
        )
        self.layers = nn.ModuleList(
            Layer(weights, f"encoder.layer.{number}", config["num_attention_heads"])
            for number in range(config["num_hidden_layers"])
        )
        self.heads = nn.ModuleDict(
            {layer: nn.Linear(2 * width, len(names)) for layer, names in tags.items()}
        )

    def forward(self, batch: Batch) -> dict[str, Tensor]:
        """For each layer of tags, the scores [words, tags] of all the batch's words in order."""
        states = (
            self.words[batch.pieces]
            + self.positions[: batch.pieces.shape[1]]
            + self.cases[batch.cases]
        )
        if len(self.clues):
            clues = batch.clues.flatten(0, 1)
            if self.training:
                clues = clues * (torch.rand(clues.shape) > CLUE_DROPOUT)
            states += functional.embedding_bag(clues, self.clues, mode="sum").view_as(states)
        states = functional.layer_norm(states, states.shape[-1:], *self.norm, eps=1e-12)
        states = functional.dropout(states, 0.1, self.training)
        visible = (batch.pieces != 0)[:, None, None, :]
        with torch.autocast("cpu", enabled=HAS_BFLOAT16):
            for layer in self.layers:
                before, states = states, layer(states, visible)
        words = torch.cat([before[batch.begins_word], states[batch.begins_word]], dim=1)
        words = functional.dropout(words, 0.1, self.training)
        return {layer: head(words) for layer, head in self.heads.items()}

    def save(self, path: Path) -> None:
        torch.save({"tags": self.tags, "weights": self.state_dict()}, path)

    @classmethod
    def load(cls, encoder: Path, path: Path) -> "Teacher":
        stored = torch.load(path, weights_only=True)
        teacher = cls(encoder, stored["tags"], len(stored["weights"]["clues"]))
        teacher.load_state_dict(stored["weights"])
        return teacher.eval()


def load_teacher(encoder: Path, path: Path) -> tuple[Teacher, Pieces]:
    """Load a teacher. One that has clues takes them from the folder that it lies in."""
    teacher = Teacher.load(encoder, path)
    return teacher, Pieces(encoder, Clues(path.parent) if len(teacher.clues) else None)
