"""Prints every figure, or those of the topics named. Run nothing else on the machine meanwhile."""

import importlib
import sys

TOPICS = (
    "quick",
    "speed",
    "stages",
    "inputs",
    "accuracy",
    "bundled",
    "entity_scores",
    "entities",
    "entity_rows",
    "lemmas",
    "udpipe",
    "kinds",
    "skip_chain",
    "induction",
    "tokeniser",
    "languages",
    "formats",
    "tables",
)

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(TOPICS):
        sys.exit(f"the topics are {', '.join(TOPICS)}")
    topics, sys.argv[1:] = sys.argv[1:] or TOPICS, []
    for topic in topics:
        importlib.import_module(topic).main()
