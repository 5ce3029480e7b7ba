"""The templates that a new morphology model gets. `models/morphology/templates.py` has the syntax."""

from streamtag.features.template_sources import FeatureResources

_SPELLING = ["lower", *(f"suffix{length}" for length in range(1, 7)), "prefix2", "prefix4"]
_TEMPLATES = [
    "tag[0]",
    *(f"{source}[0]" for source in _SPELLING),
    *(f"tag[0] {source}[0]" for source in _SPELLING),
    "tag[0] word[0]",
    "tag[0] short_shape[0]",
    "tag[0] prefix1[0]",
    "tag[0] prefix3[0]",
    "tag[0] cluster20[0]",
    "tag[0] cluster20[0] suffix2[0]",
    "tag[0] lower[-1]",
    "tag[0] lower[1]",
    "tag[0] lower[-2]",
    "tag[0] lower[2]",
    "lower[0] lower[-1]",
    "lower[0] lower[1]",
    "tag[0] tag[-1] suffix2[-1]",
    "tag[0] tag[1] suffix2[1]",
    "tag[0] tag[-1] tag[-2]",
    "tag[0] tag[1] tag[2]",
    "tag[0] tag[-1] tag[1]",
    "guess[0] tag[-1]",
    "guess[0] tag[1]",
    "tag[0] tag[left1] tag[left2] tag[left3]",
    "tag[0] tag[right1] tag[right2] tag[right3]",
    "tag[0] cluster20[-1]",
    "tag[0] cluster20[1]",
    "tag[0] tag[left] lower[left]",
    "tag[0] guess[left]",
    "tag[0] guess[right]",
]


def choose_templates(resources: FeatureResources) -> list[str]:
    """Return the templates, without those that read clusters if there are none."""
    return [text for text in _TEMPLATES if resources.clusters or "cluster" not in text]
