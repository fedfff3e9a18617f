"""Every public name is in the API reference, with its arguments, its result and an example.

test_manual.py runs the examples.
"""

import ast
import builtins
import doctest
import functools
import importlib
import inspect
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ["ofdma_env", "ofdma_env.nr", "ofdma_baselines", "ofdma_agents", "ofdma_bench"]
PUBLIC = [f"{package}.{name}" for package in PACKAGES for name in importlib.import_module(package).__all__]
PUBLIC += ["ofdma_env.env.OfdmaEnv", "ofdma_env.vector.OfdmaVectorEnv"]
# The other methods of a part are declarations to the simulator.
HOOKS = {
    "Cell": "mean_gain_db",
    "Fading": "response",
    "Csi": "report",
    "Link": "rate",
    "Traffic": "arrivals",
    "Utility": "value",
}
# What only our own code calls, and what a library calls and documents.
NOT_FOR_USERS = {
    "Baseline": "curve options exclusive shared as_one_cell at_each_site batch_grants",
    "Draws": "next_seeds",
    "Scenario": "parts gains has_own_parts radio scopes reports_interference links axes",
    "OfdmaVectorEnv": "close_extras",
    "EquivariantPolicy": "forward evaluate_actions get_distribution predict_values",
    "OfdmaVecEnv": "begin advance reset step_async step_wait close get_images set_options get_attr set_attr env_method "
    "env_is_wrapped",
}


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def members(value):
    """The methods and properties that users call or define."""
    if not inspect.isclass(value):
        return set()
    if value.__name__ in HOOKS:
        return {HOOKS[value.__name__]}
    kinds = (property, functools.cached_property, classmethod, staticmethod, type(members))
    ours = [vars(base) for base in value.__mro__ if base.__module__.startswith("ofdma_")]
    names = {name for each in ours for name in each if isinstance(each[name], kinds) and not name.startswith("_")}
    return names - set(NOT_FOR_USERS.get(value.__name__, "").split())


def listed():
    """Each name on the reference's pages, with the members that are shown."""
    found = {}
    for page in ROOT.glob("docs/reference/*.md"):
        pattern = r"^\.\. (currentmodule|auto\w+):: (\S+)(?:\n +:members: (.*))?"
        for directive, name, shown in re.findall(pattern, page.read_text("utf-8"), re.MULTILINE):
            if directive == "currentmodule":
                module = name
            else:
                found[f"{module}.{name}"] = set(shown.replace(",", " ").split())
    return found


def section(value, title):
    """The indented lines under `title:` in the value's own docstring."""
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", inspect.cleandoc(value.__doc__), re.MULTILINE)
    return found[1] if found else ""


def parameters(value):
    if hasattr(value, "model_fields"):
        return list(value.model_fields)
    if not callable(value) or getattr(value, "_is_protocol", False) or issubclass_of(value, Exception):
        return []
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    found = inspect.signature(value).parameters.values()
    return [stars.get(each.kind, "") + each.name for each in found if each.name != "self"]


def issubclass_of(value, base):
    return inspect.isclass(value) and issubclass(value, base)


def example(value):
    return ast.parse("".join(each.source for each in doctest.DocTestParser().get_examples(value.__doc__)))


def used_names(tree):
    """Those that are read, called or defined as a method."""
    return {getattr(node, field, None) for node in ast.walk(tree) for field in ("id", "attr", "name")}


def undefined_names(tree):
    nodes = list(ast.walk(tree))
    read = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)}
    stored = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    named = {getattr(node, "asname", None) or getattr(node, field, None) for node in nodes for field in ("name", "arg")}
    return read - stored - named - vars(builtins).keys()


ENTRIES = [(path, member) for path in PUBLIC for member in [None, *sorted(members(find(path)))]]


def test_the_reference_lists_the_public_names_and_their_members():
    """A new method goes on a page in docs/reference, or else into NOT_FOR_USERS."""
    assert listed() == {path: members(find(path)) for path in PUBLIC}


def test_the_manual_imports_only_what_the_reference_lists():
    pages = [
        ROOT / "README.md",
        *ROOT.glob("docs/**/*.md"),
        *ROOT.glob("docs/tutorials/*.ipynb"),
        *ROOT.glob("examples/**/*.py"),
    ]
    lines = [
        line for page in pages for line in re.findall(r"from (ofdma_\S+) import ([\w, ]+)", page.read_text("utf-8"))
    ]
    imported = {f"{module}.{name.split()[0]}" for module, names in lines for name in names.split(",")}
    assert imported
    assert imported <= set(PUBLIC)


@pytest.mark.parametrize(("path", "member"), ENTRIES)
def test_a_docstring_has_its_arguments_result_and_example(path, member):
    owner = find(path)
    value = owner if member is None else getattr(owner, member)
    assert value.__doc__, "it has no docstring of its own"
    summary = inspect.cleandoc(value.__doc__).partition("\n\n")[0]
    assert re.fullmatch(r".+\.", summary), "the first line must say what it is for, and stand alone"

    assert re.findall(r"^ {4}(\S+): \S", section(value, "Args"), re.MULTILINE) == parameters(value)
    returns = callable(value) and not inspect.isclass(value) and inspect.signature(value).return_annotation is not None
    assert bool(section(value, "Returns")) == returns
    first_line = section(value, "Returns").partition("\n")[0] if callable(value) else summary
    assert ":" not in re.sub(r"`.*?`", "", first_line), "the site would show what is before the colon as a type"

    tree = example(value)
    if member is not None and not tree.body:  # a member may appear in its class's example
        tree = example(owner)
    assert tree.body, "it has no example"
    assert member is None or member in used_names(tree), "no example uses it"
    assert not undefined_names(tree), "an example must run when it is pasted, so it needs its own imports"
