"""Prints spaCy's entities in ready tokens as JSON, in our types.

spacy_entities.py MODEL SENTENCES.json
"""

import json
import sys
from pathlib import Path

import spacy

OUR_TYPES = {
    "PERSON": "PER",
    "ORG": "ORG",
    "GPE": "LOC",
    "LOC": "LOC",
    "FAC": "LOC",
    "DATE": "DATE",
}

if __name__ == "__main__":
    pipeline = spacy.load(sys.argv[1], enable=["ner"])
    sentences = json.loads(Path(sys.argv[2]).read_text())
    documents = pipeline.pipe(spacy.tokens.Doc(pipeline.vocab, words) for words in sentences)
    spans = [
        [(e.start, e.end, OUR_TYPES[e.label_]) for e in document.ents if e.label_ in OUR_TYPES]
        for document in documents
    ]
    print(json.dumps(spans))
