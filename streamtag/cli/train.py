"""The `train` command."""

from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from streamtag.cli import options as o

_HMM, _OTHER_KINDS = "HMM", "Rules and neural models"


@o.add_reading_options
def command(
    output: o.ModelOutput,
    inputs: Annotated[
        list[str] | None,
        Argument(
            metavar="INPUT...",
            help="The labelled files, folders, globs or URIs to learn from, or - for standard "
            "input.",
        ),
    ] = None,
    kind: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The kind of model: crf, skip-chain, memm, hmm, baseline, svm, perceptron, "
            "brill, rules or neural.",
        ),
    ] = "crf",
    order: Annotated[
        int | None,
        Option(
            metavar="1|2",
            help="How many previous tags the model sees. Default: 2 for hmm, and otherwise 1.",
        ),
    ] = None,
    dev: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Labelled data for early stopping. The iteration that scores best on it is kept.",
        ),
    ] = None,
    silver: Annotated[
        list[str] | None,
        Option(
            metavar="INPUT",
            help="Machine-labelled data to learn from before the inputs. Repeatable.",
        ),
    ] = None,
    no_tokeniser: Annotated[
        bool,
        Option("--no-tokeniser", help="Learn no tokeniser from CoNLL-U; keep the English rules."),
    ] = False,
    no_lemmas: Annotated[
        bool, Option("--no-lemmas", help="Learn no lemmas, even if the inputs have them.")
    ] = False,
    no_morphology: Annotated[
        bool, Option("--no-morphology", help="Learn no morphology, even if the inputs have it.")
    ] = False,
    recase: Annotated[
        float | None,
        Option(
            metavar="FRACTION",
            help="Also learn this fraction of sentences in lower, title or upper case.",
        ),
    ] = None,
    tag_column: o.TagColumn = None,
    tag_names: o.TagNames = None,
    scheme: o.Scheme = None,
    on_error: o.OnError = "stop",
    features: Annotated[
        str | None,
        Option(
            metavar="pos|ner|segment|FILE",
            rich_help_panel=o.FEATURES,
            help="A preset of feature templates, or a file of them. Default: chosen from the tag "
            "set.",
        ),
    ] = None,
    gazetteers: o.Gazetteers = None,
    feature_columns: Annotated[
        list[str] | None,
        Option(
            "--feature-column",
            metavar="NAME",
            rich_help_panel=o.FEATURES,
            help="A column with a value for each token, to use as a feature. Repeatable.",
        ),
    ] = None,
    clusters: o.Clusters = None,
    init: Annotated[
        str | None,
        Option(
            metavar="MODEL",
            help="Go on training from this model. For brill and rules, it is the model to correct.",
        ),
    ] = None,
    iterations: Annotated[
        int | None,
        Option(metavar="N", help="The most passes over the data, or for brill the most rules."),
    ] = None,
    min_count: Annotated[
        int | None,
        Option(
            metavar="N",
            rich_help_panel=o.FEATURES,
            help="Drop the features that occur fewer than N times, or for brill the rules that "
            "gain less.",
        ),
    ] = None,
    l1: Annotated[
        float | None,
        Option(
            metavar="X", help="The L1 penalty on the weights. A larger one gives a smaller model."
        ),
    ] = None,
    l2: Annotated[float | None, Option(metavar="X", help="The L2 penalty on the weights.")] = None,
    smoothing: Annotated[
        str | None,
        Option(
            metavar="NAME",
            rich_help_panel=_HMM,
            help="How to smooth the transitions: interpolation (the default), add-k or none.",
        ),
    ] = None,
    add_k: Annotated[
        float | None,
        Option(
            metavar="X",
            rich_help_panel=_HMM,
            help="The count that add-k smoothing adds. Default: 0.1.",
        ),
    ] = None,
    interpolation: Annotated[
        str | None,
        Option(
            metavar="X,X[,X]",
            rich_help_panel=_HMM,
            help="The interpolation weights, the longest n-gram's first. Default: set by deleted "
            "interpolation.",
        ),
    ] = None,
    unknown: Annotated[
        str | None,
        Option(
            metavar="NAME",
            rich_help_panel=_HMM,
            help="How to guess the tags of rare words: by suffix (the default) or by spelling "
            "classes.",
        ),
    ] = None,
    rules: Annotated[
        str | None,
        Option(
            metavar="FILE", rich_help_panel=_OTHER_KINDS, help="The rule file, for --kind rules."
        ),
    ] = None,
    dictionary: Annotated[
        str | None,
        Option(
            metavar="FILE",
            rich_help_panel=_OTHER_KINDS,
            help="A file of each word's candidate tags, for --kind rules.",
        ),
    ] = None,
    vectors: Annotated[
        str | None,
        Option(
            metavar="FILE",
            rich_help_panel=_OTHER_KINDS,
            help="A text file of pretrained word vectors, for --kind neural.",
        ),
    ] = None,
    seed: o.Seed = 0,
    threads: o.Threads = None,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    **reading: Any,
) -> None:
    """Train a model on labelled sentences."""
    arguments = o.collect_arguments(locals())
    import logging

    from streamtag.core.files import check_output
    from streamtag.formats.storage.inputs import expand_inputs
    from streamtag.training.train import train

    try:
        arguments["interpolation"] = (
            [float(weight) for weight in interpolation.split(",")] if interpolation else ()
        )
    except ValueError:
        raise BadParameter(
            "give numbers with commas, such as 0.6,0.3,0.1", param_hint="--interpolation"
        ) from None
    arguments |= {"gazetteers": gazetteers or (), "feature_columns": feature_columns or ()}
    arguments |= {"silver": silver or None, "rejected": f"{output}.rejected.jsonl"}
    for name in ("tokeniser", "lemmas", "morphology"):
        arguments[name] = not arguments.pop(f"no_{name}")
    for name in ("inputs", "output", "overwrite"):
        del arguments[name]
    log = logging.getLogger("streamtag")
    log.disabled = True  # the files that are passed over are reported when they are read
    try:
        read = [found.name for found in expand_inputs([*inputs, *(silver or ())])] if inputs else []
    finally:
        log.disabled = False
    others = (
        dev,
        features,
        clusters,
        rules,
        dictionary,
        vectors,
        *(item.split("=")[-1] for item in gazetteers or ()),
    )
    check_output(output, overwrite, [*read, *filter(None, others)])
    if on_error == "skip":
        check_output(arguments["rejected"], overwrite, read)
    tagger = train(inputs or None, **arguments)
    tagger.save(output)
    log.info("wrote %s: %s, %d tags", output, tagger.kind, len(tagger.tags))
