"""`help()` is enough: each public name describes its arguments and its result, and has an example that runs."""

import doctest
import inspect
import pydoc
import re
from dataclasses import fields
from functools import cached_property

import numpy as np
import pytest

import opsvc
from opsvc.base.options import InputOptions
from opsvc.operators.results import Result
from opsvc.tasks.smi import SmiPlotOptions
from opsvc.tasks.table import COMMANDS
from tests.servers import Server

ADDRESS = "http://127.0.0.1:8000"  # in an example, stands for the test's own server
PUBLIC = {name: getattr(opsvc, name) for name in opsvc.__all__ if name != "__version__"}
OF_EVERY_RESULT = {field.name for field in fields(Result) if not field.name.startswith("_")}
# Where the options of each function are declared.
MODELS = {name: command.options for name, command in COMMANDS.items() if name in PUBLIC} | {
    "load": InputOptions,
    "plot": SmiPlotOptions,
    "prune": COMMANDS["convert"].options,
    "srdm": COMMANDS["compress"].options,
    "to_mpo": COMMANDS["convert"].options,
}


def members(kind):
    """The public methods and properties that opsvc gives a class."""
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("opsvc"):
            for name, member in vars(base).items():
                is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
                if is_code and not name.startswith("_"):
                    yield name, getattr(kind, name)


DOCUMENTED = PUBLIC | {
    f"{name}.{member_name}": member
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for member_name, member in members(kind)
}


def docstring(name):
    """Its own, and not one that it inherits."""
    return inspect.cleandoc(DOCUMENTED[name].__doc__ or "")


def described(name):
    """The entries under Args or Attributes, each on one line."""
    section = re.search(r"(?m)^(?:Args|Attributes):\n((?: .*\n?)+)", docstring(name))
    entries = re.findall(r"(?m)^    (\w+): (.+(?:\n {8}.+)*)", section[1] if section else "")
    return {argument: " ".join(text.split()) for argument, text in entries}


def arguments(name):
    thing = DOCUMENTED[name]
    if inspect.isclass(thing):
        thing = thing.__init__
    if not inspect.isfunction(thing) and not inspect.ismethod(thing):
        return set()
    return {name for name in inspect.signature(thing).parameters if name != "self" and not name.startswith("_")}


def keywords(function):
    return {name for name, each in inspect.signature(function).parameters.items() if each.kind is each.KEYWORD_ONLY}


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_arguments_and_the_result_are_described(name):
    thing, text, wanted = DOCUMENTED[name], docstring(name), arguments(name)
    assert text
    if inspect.isclass(thing) and issubclass(thing, Result):
        assert all(f"`{field}`" in text for field in OF_EVERY_RESULT)
        wanted -= OF_EVERY_RESULT
    assert set(described(name)) == wanted
    if wanted and not inspect.isclass(thing) and inspect.signature(thing).return_annotation != "None":
        assert "\nReturns:\n" in text


@pytest.mark.parametrize("name", PUBLIC)
def test_help_shows_an_example_and_the_keyword_options(name):
    page = pydoc.render_doc(f"opsvc.{name}", renderer=pydoc.plaintext)
    assert docstring(name).splitlines()[0] in page
    assert any(example.want for example in doctest.DocTestParser().get_examples(docstring(name)))
    if inspect.isfunction(PUBLIC[name]):
        assert all(re.search(rf"[ (]{option}: ['\"]", page) for option in keywords(PUBLIC[name]))


@pytest.mark.parametrize("name", MODELS)
def test_options_are_described_in_the_words_of_their_fields(name):
    entries = described(name)
    for option in keywords(PUBLIC[name]) - {"inp"}:
        assert entries[option].startswith(MODELS[name].model_fields[option].description)


@pytest.mark.parametrize("name", [name for name, _ in members(opsvc.Client) if name in PUBLIC])
def test_the_client_lists_the_options_of_the_local_function(name):
    entries = described(f"Client.{name}")
    listed = set(re.findall(r"`(\w+)`", entries.get("options") or entries["input_options"]))
    listed |= keywords(getattr(opsvc.Client, name))
    assert listed - {"load", "other", "other_inp"} == keywords(PUBLIC[name])


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server")) as server:
        yield server.url


@pytest.mark.parametrize("name", [name for name in DOCUMENTED if ">>>" in docstring(name)])
def test_the_example_runs(name, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = docstring(name)
    if ADDRESS in text:
        text = text.replace(ADDRESS, request.getfixturevalue("address"))
    example = doctest.DocTestParser().get_doctest(text, {"opsvc": opsvc, "np": np}, name, None, 0)
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed, "".join(report)
