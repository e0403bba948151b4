"""Write docs/api.md from the docstrings: `python docs/api.py`."""

import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MODULES = (
    *("", ".problems", ".algorithms", ".ops", ".testing"),
    *(".indicators", ".plot", ".study", ".analysis.statistics"),
)
INTRODUCTION = """# API reference

Every public name, from its docstring. `python docs/api.py` writes this page, and the tests run its
examples."""


def signature(thing: Any) -> str:
    """Without annotations, whose spelling varies with the versions of Python and NumPy."""
    found = inspect.signature(thing)
    given = (p for p in found.parameters.values() if p.name != "self" and p.name[0] != "_")
    bare = [p.replace(annotation=p.empty) for p in given]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def markdown(docstring: str) -> str:
    """Sections in Google's style become lists, and examples blocks of code."""

    def section(found: re.Match[str]) -> str:
        title, body = found[1], inspect.cleandoc("\n" + found[2])
        if title == "Example":
            return f"```pycon\n{body}\n```\n"
        body = re.sub(r"(?m)^(\*{0,2}\w+): ", r"- `\1`: ", re.sub(r"\n +", " ", body))
        return f"{title}:\n\n{body}\n"

    return re.sub(r"(?m)^(\w+):\n((?:    .*\n?)+)", section, docstring).strip()


def entries(name: str, thing: Any, level: str) -> Iterator[str]:
    """A heading and a docstring, and those of a class's own members."""
    made_by_jmmo = name.rpartition(".")[2] in ("Result", "Runs", "Benchmark")
    called = callable(thing) and not made_by_jmmo
    yield f"{level} `{name}{signature(thing) if called else ''}`"
    yield markdown(inspect.getdoc(thing) or "")
    is_recipe = inspect.isclass(thing) and thing.__mro__[1] is not object and hasattr(thing, "ask")
    for member, value in vars(thing).items() if inspect.isclass(thing) and not is_recipe else ():
        described = inspect.isroutine(getattr(thing, member)) or isinstance(value, property)
        if member[0] != "_" and described and value.__doc__:
            yield from entries(f"{thing.__name__}.{member}", getattr(thing, member), level + "#")


def page() -> str:
    parts = [INTRODUCTION]
    for suffix in MODULES:
        module = importlib.import_module(f"jmmo{suffix}")
        parts += [f"## `{module.__name__}`", inspect.getdoc(module) or ""]
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                parts += entries(f"{module.__name__}.{name}", thing, "###")
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), "utf-8")
