"""The headline figures, in a few minutes: tagging beside a copy, and the bundled models."""

from common import copying, tagging
from harness import WORK, books, documents, measure, print_table


def beside_a_copy() -> None:
    jobs = {
        "The documents": (documents(),),
        "The documents with HTML": (documents(html=True),),
        "The books": (books(),),
        "The books, `--confidence`": (books(), "--confidence"),
    }
    commands = {}
    for name, (corpus, *options) in jobs.items():
        commands |= {corpus.name: copying(corpus), name: tagging(corpus, "en-upos", 2, *options)}
    taken, rows = measure(commands), []
    for name, (corpus, *_) in jobs.items():
        (seconds, peak, _), copy = taken[name], taken[corpus.name].seconds
        rows.append((name, f"{copy:.2f}", f"{seconds:.2f}", f"{seconds / copy:.2f}", f"{peak:.0f}"))
    header = "Input", "The copy, s", "Tagging, s", "× copy", "Peak MB"
    print_table("`en-upos` on 2 threads, beside a copy on 1", header, rows)


def bundled_models() -> None:
    sentence = WORK / "sentence.txt"
    sentence.write_text("Anna Berg moved to Oslo.")
    jobs = {
        "`en-upos`": ("en-upos",),
        "`en-ptb`": ("en-ptb",),
        "`en-ner --entities`": ("en-ner", "--entities"),
        "`en-upos` and `en-ner --entities`": ("pos=en-upos", "-m", "ner=en-ner", "--entities"),
    }
    whole, small = (
        measure({name: tagging(corpus, model, 2, *rest) for name, (model, *rest) in jobs.items()})
        for corpus in (documents(), sentence)
    )
    rows = [
        (
            name,
            f"{seconds:.2f}",
            f"{seconds / whole['`en-upos`'].seconds:.2f}",
            f"{peak:.0f}",
            f"{small[name].seconds:.2f}",
        )
        for name, (seconds, peak, _) in whole.items()
    ]
    header = "Models", "Seconds", "× `en-upos`", "Peak MB", "One sentence, s"
    print_table("The bundled models on the documents", header, rows)


def main() -> None:
    beside_a_copy()
    bundled_models()


if __name__ == "__main__":
    main()
