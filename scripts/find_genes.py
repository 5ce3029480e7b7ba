"""Labels the bases of a GenBank record as coding or not, with an HMM. See docs/genes.md.

Usage: python scripts/find_genes.py RECORD.gb FIRST LAST
Bases FIRST to LAST (from 1) are held out, and the others are trained on.
"""

import argparse

import numpy as np
from Bio import SeqIO

import streamtag

CONTEXT = 3  # a token is a base with the two before it, so the third state of a codon sees it whole
OUTSIDE = "outside"
ROW_LENGTH = 2000  # for training; the held-out region is decoded in one piece


def states_of(record) -> np.ndarray:
    """Each base's strand and place in its codon, such as `-2`.

    Where genes overlap, the last wins.
    """
    states = np.full(len(record), OUTSIDE)
    for feature in record.features:
        if feature.type == "CDS":
            place = 1 - int(feature.qualifiers.get("codon_start", [1])[0])
            for exon in feature.location.parts:
                for position in exon:  # in reading order, so downwards on the reverse strand
                    states[position] = f"{'+' if exon.strand > 0 else '-'}{place % 3 + 1}"
                    place += 1
    return states


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record")
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    arguments = parser.parse_args()
    record = SeqIO.read(arguments.record, "genbank")
    if not 1 <= arguments.first <= arguments.last <= len(record):
        parser.error(f"the held-out region must lie within 1 to {len(record)}")
    bases, states = str(record.seq), states_of(record)
    tokens = [bases[max(end - CONTEXT, 0) : end] for end in range(1, len(bases) + 1)]

    held_out = slice(arguments.first - 1, arguments.last)
    rows = [
        slice(start, min(start + ROW_LENGTH, end))
        for begin, end in ((0, held_out.start), (held_out.stop, len(bases)))
        for start in range(begin, end, ROW_LENGTH)
    ]
    model = streamtag.train(
        [(tokens[row], states[row].tolist()) for row in rows], "hmm", order=1, add_k=1e-6
    )
    [found] = np.array(model.tag([tokens[held_out]]))

    is_coding = states[held_out] != OUTSIDE
    print(f"held-out bases       {len(found)}")
    print(f"majority baseline    {max(is_coding.mean(), 1 - is_coding.mean()):.1%}")
    print(f"coding or not        {np.mean((found != OUTSIDE) == is_coding):.1%}")
    print(f"strand and frame too {np.mean(found == states[held_out]):.1%}")


if __name__ == "__main__":
    main()
