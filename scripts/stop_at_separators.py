"""Marks a model of entities, so that its spans cross no tab and no dash between spaces.

Usage: python scripts/stop_at_separators.py MODEL
The file is replaced. See docs/entities.md for the rule.
"""

import sys
from pathlib import Path

from streamtag.models.file_format import pack_model, unpack_model
from streamtag.tagging.separators import STOPS_AT_SEPARATORS

if __name__ == "__main__":
    path = Path(sys.argv[1])
    stored = unpack_model(path.read_bytes())
    stored.header["training"][STOPS_AT_SEPARATORS] = True
    path.write_bytes(pack_model(stored))
