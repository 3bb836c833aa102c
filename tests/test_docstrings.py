"""The docstrings from which the API pages are made."""

import ast
import builtins
import doctest
import inspect
import re
from collections import defaultdict
from importlib import import_module

import pytest
from sklearn.base import BaseEstimator

docscrape = pytest.importorskip("numpydoc.docscrape", reason="the docs extra is not installed")

PACKAGES = ["", ".base", ".datasets", ".evaluation", ".geometry", ".networks", ".nn"]
PUBLIC = {
    f"spdsk{package}.{name}": found
    for package in PACKAGES
    for name in import_module(f"spdsk{package}").__all__
    if callable(found := getattr(import_module(f"spdsk{package}"), name))
}
CLASSES = [name for name, found in PUBLIC.items() if inspect.isclass(found)]
ESTIMATORS = [name for name in CLASSES if issubclass(PUBLIC[name], BaseEstimator)]
USED_DIRECTLY = [
    name for name in PUBLIC if name not in CLASSES or not issubclass(PUBLIC[name], Warning)
]
# Bases and wrappers, which implement no published method.
WITHOUT_A_SOURCE = {
    *("Aligner", "Classifier", "Regressor", "Transformer", "SignalNetwork"),
    *("NetClassifier", "Decoder", "SubjectGridSearch"),
}
REFERENCE = re.compile(r"[^*]+ \(\d{4}\)\. \*[^*]+\*\.( .+)?")
PART_OF_A_PAPER = re.compile(r"\b(section|appendix|Eqs?\.|Table) [A-Z\d]|\bthe paper\b", re.I)
HOUSE_WORDS = re.compile(r"\b(sketch(es)?|vot(es?|ing)|mirror(s|ed)?|as printed)\b", re.I)


def parsed(found):
    return docscrape.NumpyDocString(inspect.getdoc(found) or "")


def references(found):
    paragraphs = "\n".join(parsed(found)["References"]).split("\n\n")
    return [" ".join(paragraph.split()) for paragraph in paragraphs if paragraph.strip()]


def own_methods(cls):
    """The public methods that spdsk wrote, whichever base holds them."""
    return {
        name: method
        for name, method in inspect.getmembers(cls, inspect.isroutine)
        if not name.startswith(("_", "set_")) and (method.__module__ or "").startswith("spdsk")
    }


def undefined_names(source):
    used, defined = set(), set(dir(builtins))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Name):
            (used if isinstance(node.ctx, ast.Load) else defined).add(node.id)
        elif isinstance(node, ast.alias):
            defined.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.arg | ast.FunctionDef | ast.ClassDef):
            defined.add(node.arg if isinstance(node, ast.arg) else node.name)
    return used - defined


def undocumented_result(function):
    gives_nothing = inspect.signature(function).return_annotation in (None, "None")
    return not (gives_nothing or parsed(function)["Returns"] or parsed(function)["Yields"])


@pytest.mark.parametrize("name", USED_DIRECTLY)
def test_a_public_object_has_an_example_and_points_to_others(name):
    doc = parsed(PUBLIC[name])
    assert doc["Summary"]
    assert any(line.lstrip().startswith(">>>") for line in doc["Examples"])
    others = [other for group, _ in doc["See Also"] for other, _ in group]
    known = {*PUBLIC, *(full.rpartition(".")[2] for full in PUBLIC)}
    assert others
    assert [other for other in others if other not in known] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_imports_all_that_it_uses(name):
    """pytest runs it among its module's names, which a reader of the page does not have."""
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(PUBLIC[name]))
    assert undefined_names("".join(example.source for example in examples)) == set()


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_says_what_it_is_for_and_where_it_is_from(name):
    assert parsed(PUBLIC[name])["Extended Summary"]
    assert references(PUBLIC[name]) or name.rpartition(".")[2] in WITHOUT_A_SOURCE


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_describes_each_of_its_parameters_once(name):
    entries = parsed(PUBLIC[name])["Parameters"]
    described = [one.strip() for entry in entries for one in entry.name.split(",")]
    taken = inspect.signature(PUBLIC[name]).parameters.values()
    assert sorted(described) == sorted(one.name for one in taken if one.kind != one.VAR_KEYWORD)
    assert [entry.name for entry in entries if not entry.desc] == []


@pytest.mark.parametrize("name", USED_DIRECTLY)
def test_functions_and_methods_say_what_they_return(name):
    functions = own_methods(PUBLIC[name]) if name in CLASSES else {name: PUBLIC[name]}
    assert [own for own, function in functions.items() if undocumented_result(function)] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_page_stands_alone(name):
    text = " ".join(inspect.getdoc(PUBLIC[name]).split())
    assert references(PUBLIC[name]) or not PART_OF_A_PAPER.search(text)
    assert not HOUSE_WORDS.search(text)
    assert [one for one in references(PUBLIC[name]) if not REFERENCE.fullmatch(one)] == []


def test_a_source_is_cited_alike_everywhere():
    forms = defaultdict(set)
    for found in PUBLIC.values():
        for reference in references(found):
            forms[re.sub(r"\W", "", reference.split("*")[1].lower())].add(reference)
    assert [sorted(alike) for alike in forms.values() if len(alike) > 1] == []
