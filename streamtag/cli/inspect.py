import json
from typing import Annotated

from typer import Argument, Option

from streamtag.cli import options as o
from streamtag.cli.printing import print_sections
from streamtag.core.errors import UsageError


def command(
    model: Annotated[
        str, Argument(metavar="MODEL", help="A model file, or a bundled model's name.")
    ],
    top: Annotated[int, Option(min=1, metavar="N", help="Items in each list.")] = 8,
    rules: Annotated[bool, Option("--rules", help="Print only the rules, as a rule file.")] = False,
    as_json: o.Json = False,
    report: o.Report = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Show what a model is, how it was trained and what it learned."""
    from streamtag.core.files import check_output
    from streamtag.evaluation.inspection import describe, facts
    from streamtag.evaluation.report import write_model_report
    from streamtag.models.rules.model import RuleModel
    from streamtag.tagging.tagger import load

    tagger = load(model)
    if report:
        check_output(report, overwrite, [model])
        write_model_report(report, model, tagger, top)
    if rules:
        if not isinstance(tagger._model, RuleModel):
            raise UsageError(f"a {tagger.kind} model has no rules; leave out --rules")
        print(tagger._model.rule_file(), end="")
    elif as_json:
        print(json.dumps(facts(tagger), indent=2, ensure_ascii=False))
    else:
        print_sections(describe(tagger, top))
