"""List the algorithms, problems, indicators and papers, or an algorithm's parameters.

jmmo list
jmmo list problems
jmmo list MMOCL
jmmo list my_file.py:MyAlgorithm
"""

import argparse
import shutil
import textwrap
from collections.abc import Iterator
from pathlib import Path

from jmmo._names import match


def arguments(parser: argparse.ArgumentParser) -> None:
    about = f"{', '.join(_SECTIONS)}, an algorithm's name, or my_file.py:object"
    about += " (default: the first four)"
    parser.add_argument("what", nargs="?", metavar="WHAT", help=about)


def main(args: argparse.Namespace) -> int:
    from jmmo import algorithms
    from jmmo.sweeps.sources import is_reference

    what = args.what
    if what and not is_reference(what):
        what = match("list", what, [*_SECTIONS, *algorithms.names()])
    if what and what not in _SECTIONS:
        _describe(what)
        return 0
    width = min(shutil.get_terminal_size().columns, 100)
    for section in [what] if what else _SECTIONS:
        print(section.capitalize())
        for name, text in _SECTIONS[section]():
            lead = f"  {name:<18} "
            indents = {"initial_indent": lead, "subsequent_indent": " " * len(lead)}
            print(textwrap.fill(text, width, break_on_hyphens=False, **indents))  # type: ignore[arg-type]
        print()
    return 0


def _describe(name: str) -> None:
    import inspect

    from jmmo.algorithms.base import settings
    from jmmo.sweeps import resolving

    found, source = resolving.find_algorithm(name, Path())
    algorithm = resolving.configure(found, {})
    print(f"{algorithm.name}: {f'yours, from {name}' if source else _standing(name)}\n")
    text = type(algorithm).__doc__ or ""
    if text and not text.startswith(f"{type(algorithm).__name__}("):  # as a dataclass makes one up
        print(f"{inspect.cleandoc(text)}\n")
    print("Parameters, for --set and for studies:")
    for key, value in settings(algorithm).items():
        print(f"  {key} = {'(automatic)' if value is None else value}")


def _algorithms() -> Iterator[tuple[str, str]]:
    from jmmo import algorithms

    for name in algorithms.names():
        summary = (algorithms.get(name).__doc__ or "").partition("\n")[0]
        yield name, f"{summary} [{_standing(name)}]"


def _standing(name: str) -> str:
    from jmmo.algorithms.evidence import EVIDENCE

    evidence = EVIDENCE[name]
    return str(evidence) + f"; weak from {evidence.weak_from} variables" * bool(evidence.weak_from)


def _problems() -> Iterator[tuple[str, str]]:
    from jmmo import problems

    for suite in problems.suites():
        yield suite, " ".join(problems.names(suite))


def _indicators() -> Iterator[tuple[str, str]]:
    from jmmo.analysis.indicators import LARGER_IS_BETTER
    from jmmo.reports.formats import INDICATOR_TITLES

    for name, larger in LARGER_IS_BETTER.items():
        yield name, f"{INDICATOR_TITLES[name]}; {'larger' if larger else 'smaller'} is better"


def _papers() -> Iterator[tuple[str, str]]:
    from jmmo.study import papers

    yield from papers().items()


_SECTIONS = {
    "algorithms": _algorithms,
    "problems": _problems,
    "indicators": _indicators,
    "papers": _papers,
}
