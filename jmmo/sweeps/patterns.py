"""Finding the files of another program's runs, by a pattern or in a folder."""

import functools
import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jmmo._names import unknown
from jmmo.problems import Problem
from jmmo.reading.solutions import companion

_FIELD = re.compile(r"(\{[^{}]*\}|\*)")
_FIELDS = ("{problem}", "{run}", "{M}", "{D}")
_SIZES = re.compile(r"(_[MD][0-9]+)+$")
_NUMBER = "(?P<run>[0-9]+)"


class Pattern:
    """A path with `{problem}`, `{run}`, `{M}`, `{D}` and `*` in it, or a folder's path."""

    def __init__(self, text: Any, folder: Path) -> None:
        text = os.fspath(text) if isinstance(text, os.PathLike) else text
        if not (isinstance(text, str) and text.strip()):
            raise ValueError(
                f"files must be a path such as 'runs/{{problem}}_{{run}}.csv': {text!r}"
            )
        self.text, self.folder = text, folder
        self._path = Path(text.replace("\\", "/")).expanduser().as_posix()
        self._parts = [part for part in _FIELD.split(self._path) if part]
        for part in self._parts:
            if part.startswith("{") and part not in _FIELDS:
                raise ValueError(unknown("field of files", part, _FIELDS))
        if re.search(r"[}*]\{run\}|\{run\}[{*]", self._path):
            raise ValueError(f"in {text!r}, nothing marks where the number of a run starts or ends")

    def files(self, problem: Problem, label: str) -> dict[int | None, Path]:
        """The problem's files by the number of their run, in order. None is for a lone file."""
        for spelling in _spellings(problem, label):
            regex = re.compile(self._regex(problem, spelling), re.IGNORECASE)
            found: dict[int | None, Path] = {}
            for name in self._candidates:
                if match := regex.fullmatch(name):
                    digits, path = match.groupdict().get("run"), self.folder / name
                    other = found.setdefault(None if digits is None else int(digits), path)
                    if other != path:
                        raise ValueError(
                            f"{other} and {path} both pass for the same run; make files a pattern "
                            "that fits only one, with {problem} and {run} in it"
                        )
            if len(found) > 1:  # a file without a number, beside those of runs, sums them up
                found.pop(None, None)
            if found:
                return dict(sorted(found.items()))
        return {}

    @functools.cached_property
    def _is_folder(self) -> bool:
        return (self.folder / self._path).is_dir()

    @functools.cached_property
    def _candidates(self) -> list[str]:
        if self._is_folder:
            paths = [path for path in (self.folder / self._path).iterdir() if path.is_file()]
            aside = set(map(companion, paths))
            names = [p.name for p in paths if p not in aside and not p.name.startswith((".", "~$"))]
            return sorted(f"{self._path}/{name}" for name in names)
        wild = "".join("*" if _FIELD.fullmatch(p) else glob.escape(p) for p in self._parts)
        names = glob.glob(wild, root_dir=self.folder)
        return sorted(Path(name).as_posix() for name in names if (self.folder / name).is_file())

    def _regex(self, problem: Problem, spelling: str) -> str:
        name = "[-_ .]?".join(map(re.escape, re.split("[-_ ]", spelling)))
        if self._is_folder:
            run = rf"(?:[-_ .]+(?:run|seed|r)?[-_ ]?{_NUMBER})?"
            return rf"{re.escape(self._path)}/(?:.*[-_ .])?{name}{run}\.[a-z]+"
        meanings = {"{problem}": name, "{D}": str(problem.n_var), "*": "[^/]*", "{run}": _NUMBER}
        if "{M}" in self._parts:
            meanings["{M}"] = str(problem.n_obj)
        regex = "".join(meanings.get(part) or re.escape(part) for part in self._parts)
        before, first, after = regex.partition(_NUMBER)
        return before + first + after.replace(_NUMBER, "(?P=run)")


def _spellings(problem: Problem, label: str) -> Iterator[str]:
    """What `{problem}` may stand for: the label, the name, PlatEMO's name, or the family's."""
    family = _SIZES.sub("", problem.name)
    yield label
    yield problem.name
    if hasattr(problem, "suite"):
        yield f"{family}_M{problem.n_obj}_D{problem.n_var}"
        yield family
