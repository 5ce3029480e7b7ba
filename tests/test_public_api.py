"""What an editor and `help` show of the public functions, and that the commands match them."""

import doctest
import inspect
import os
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest
import typer

import streamtag
from streamtag.cli import build_application
from streamtag.core import api_types
from streamtag.core.messages import format_flag
from streamtag.formats.catalogue import FORMATS, OUTPUT_FORMATS
from streamtag.lattice.decoders import DECODERS
from streamtag.models.scheme_detection import parse_scheme_name
from streamtag.tagging.output_columns import OUTPUT_COLUMNS
from streamtag.training import supervised_hmm
from streamtag.training.induction.initialisation import INIT_METHODS
from streamtag.training.induction.options import FREEZABLE_TABLES
from streamtag.training.train import _TRAINERS

ROOT = Path(__file__).parents[1]
EXPORTS = {name: getattr(streamtag, name) for name in streamtag.__all__}
METHODS = {name: member for name, member in vars(streamtag.Tagger).items() if name[0] != "_"}
FUNCTIONS = {name: item for name, item in (EXPORTS | METHODS).items() if inspect.isfunction(item)}
COMMANDS = typer.main.get_command(build_application()).commands


def get_parameters(function):
    parameters = dict(inspect.signature(function).parameters)
    parameters.pop("self", None)
    return parameters


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_named_typed_and_described(name):
    function = FUNCTIONS[name]
    parameters, text = get_parameters(function), inspect.getdoc(function)
    for parameter in parameters.values():
        assert parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        assert parameter.annotation is not parameter.empty
    sections = dict(re.findall(r"^(\w+):\n((?: .*\n?|\n)*)", text, re.MULTILINE))
    described = re.findall(r"^    (\w+): \S", sections.get("Args", ""), re.MULTILINE)
    assert sorted(described) == sorted(parameters)
    assert "StreamtagError" in sections["Raises"] and ">>>" in sections["Example"]
    assert ("Returns" in sections) == (inspect.signature(function).return_annotation is not None)


# The example of `tag_spark` needs a session, so it runs with the other tests of Spark.
@pytest.mark.parametrize("name", [*sorted(FUNCTIONS.keys() - {"tag_spark"}), "Tagger"])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc((EXPORTS | METHODS)[name])
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 1 and not failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_an_unknown_keyword_is_refused_with_the_known_ones(name):
    with pytest.raises(streamtag.StreamtagError, match="unknown option 'nosuch'") as caught:
        FUNCTIONS[name](nosuch=1)
    assert isinstance(caught.value, TypeError)
    assert str(caught.value).endswith(", ".join(get_parameters(FUNCTIONS[name])))


@pytest.mark.parametrize(
    ("command", "function", "command_only", "function_only"),
    [
        ("tag", "tag_files", "", "count_unknown"),
        (
            "train",
            "train",
            "inputs output overwrite no_tokeniser no_lemmas no_morphology",
            "data tokeniser lemmas morphology classifier rejected",
        ),
        ("induce", "induce", "inputs output overwrite", "data checkpoint"),
        ("eval", "evaluate", "models as_json", "model"),
    ],
)
def test_a_command_and_its_function_have_the_same_options(
    command, function, command_only, function_only
):
    options = {option.name: option for option in COMMANDS[command].params}
    parameters = get_parameters(FUNCTIONS[function])
    assert options.keys() - parameters.keys() == set(command_only.split())
    assert parameters.keys() - options.keys() == set(function_only.split())
    for name in options.keys() & parameters.keys():
        if options[name].param_type_name == "option":
            assert format_flag(name) in options[name].opts
            if options[name].default is not None:
                assert options[name].default == parameters[name].default, name


def test_the_ways_to_tag_share_their_options():
    def get_keywords(function):
        parameters = get_parameters(function).values()
        return {one.name: one for one in parameters if one.kind is one.KEYWORD_ONLY}

    shared = get_keywords(streamtag.Tagger.tag_batches)
    assert {column.name for column in OUTPUT_COLUMNS} <= shared.keys()
    overloads = typing.get_overloads(streamtag.Tagger.tag_table)
    assert len(overloads) == 3
    for function in (*overloads, streamtag.Tagger.tag_table):
        assert get_keywords(function) == shared
    assert shared.items() <= get_keywords(streamtag.tag_files).items()
    one_thread = {"threads": shared["threads"].replace(default=1)}
    assert get_keywords(streamtag.tag_spark) == shared | one_thread
    for name in ("tag_text", "expr", "text_expr"):
        assert get_keywords(METHODS[name]).items() <= shared.items()


@pytest.mark.parametrize(
    ("literal", "accepted"),
    [
        (api_types.Decoder, DECODERS),
        (api_types.ModelKind, _TRAINERS),
        (api_types.InputFormat, FORMATS),
        (api_types.OutputFormat, OUTPUT_FORMATS),
        (api_types.Smoothing, supervised_hmm.SMOOTHING_METHODS),
        (api_types.UnknownWordMethod, supervised_hmm.UNKNOWN_WORD_METHODS),
        (api_types.InitMethod, INIT_METHODS),
        (api_types.HmmTable, FREEZABLE_TABLES),
    ],
)
def test_a_literal_lists_what_the_code_accepts(literal, accepted):
    assert set(typing.get_args(literal)) == set(accepted)


def test_every_scheme_in_the_literal_is_accepted():
    assert all(map(parse_scheme_name, typing.get_args(api_types.Scheme)))


def test_options_of_tag_table_may_be_passed_unset_to_the_methods_for_text(hmm_file):
    tagger, unset = (
        streamtag.load(hmm_file),
        {"nbest": None, "entities": False, "text_column": None},
    )
    assert tagger.tag_text(["The dog"], **unset) == tagger.tag_text(["The dog"])
    assert tagger.text_expr(**unset).meta.output_name() == "tagged"
    with pytest.raises(streamtag.StreamtagError, match="for confidence, use tag_table"):
        tagger.tag_text(["The dog"], confidence=True)


def test_results_have_the_exported_types(hmm_file, pos_pairs):
    tagger = streamtag.load(hmm_file)
    assert isinstance(streamtag.evaluate(tagger, pos_pairs), streamtag.Scores)
    assert isinstance(tagger.tables(), streamtag.HmmTables)


@pytest.mark.slow
def test_a_type_checker_sees_a_polars_frame_and_a_wrong_choice(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(
        "import polars as pl, streamtag\n"
        "reveal_type(streamtag.load().tag_table(pl.DataFrame(), entities=True))\n"
        "streamtag.train('a.conllu', kind='cfr')\n"
    )
    options = "--ignore-missing-imports", "--follow-imports=silent"
    printed = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "program.py"],
        cwd=tmp_path,
        env={**os.environ, "MYPYPATH": str(ROOT), "PYTHONPATH": ""},
        capture_output=True,
        text=True,
    ).stdout
    assert re.search(r'program.py:2: note: Revealed type is "polars\.[\w.]*DataFrame"', printed)
    assert re.search(r'program.py:3: error: Argument "kind"', printed)


def test_the_manual_names_every_public_name_as_code():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    prose = re.sub(r"^```.*?^```", "", manual, flags=re.DOTALL | re.MULTILINE)
    assert EXPORTS.keys() <= set(re.findall(r"`streamtag\.(\w+)[`(]", prose))
    assert METHODS.keys() <= set(re.findall(r"`(\w+)[`(]", prose))
