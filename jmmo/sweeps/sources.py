"""A user's own problem or algorithm, named as `module:object` or `file.py:object`."""

import ast
import dataclasses
import functools
import hashlib
import importlib
import importlib.util
import sys
import tempfile
import threading
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jmmo._names import unknown

_modules: dict[tuple[Path, str, str], types.ModuleType] = {}  # by folder, file and digest
_imported: set[str] = set()
_lock = threading.RLock()


@dataclasses.dataclass(frozen=True)
class Source:
    """An object's name and the code behind it, which can travel to another machine.

    Attributes:
        module: The dotted name of the module.
        attribute: The object's name in it.
        root: The folder that it is imported from, or None for an installed package.
        files: The module's file, then the user's other files that it imports, by relative path.
    """

    module: str
    attribute: str
    root: Path | None
    files: dict[str, bytes]

    @classmethod
    def find(cls, reference: str, folder: Path) -> "Source":
        """Locate `reference`, in `folder`, else the working folder, else on Python's path."""
        target, _, attribute = reference.strip().rpartition(":")
        if not (target and attribute.isidentifier()):
            raise ValueError(f"{reference!r} must name an object too, as in my_file.py:problem")
        if target.endswith(".py"):
            path = (folder / Path(target).expanduser()).resolve()
            if not path.is_file():
                raise ValueError(f"there is no file {path}")
            return cls(path.stem, attribute, path.parent, _with_imports(path.parent, path))
        path = _locate(target, folder)
        root = path.parents[target.count(".") + (path.stem == "__init__")]
        if root.name in ("site-packages", "dist-packages") or target.split(".")[0] == "jmmo":
            return cls(target, attribute, None, _with_imports(root, path, target.split(".")[0]))
        return cls(target, attribute, root, _with_imports(root, path))

    @functools.cached_property
    def digest(self) -> str:
        """Changes whenever the code does, but not with its line ends."""
        texts = sorted((name, code.splitlines()) for name, code in self.files.items())
        return hashlib.sha256(repr(texts).encode()).hexdigest()[:16]

    def load(self) -> Any:
        """The object, as `files` define it, even if an older version was imported before."""
        try:
            with _lock:
                module = self._import()
        except (Exception, SystemExit) as error:
            raise ValueError(f"importing {self.module} failed: {explain(error)}") from error
        if not hasattr(module, self.attribute):
            public = [name for name in vars(module) if not name.startswith("_")]
            raise ValueError(f"{self.module}: {unknown('object', self.attribute, public)}")
        return getattr(module, self.attribute)

    def _import(self) -> types.ModuleType:
        if self.root is None:
            return importlib.import_module(self.module)
        key = self.root, next(iter(self.files)), self.digest
        if key not in _modules:
            root = self.root if self._is_in(self.root) else self._unpack()
            self._forget(root)
            sys.path[:] = [str(root), *(entry for entry in sys.path if entry != str(root))]
            importlib.invalidate_caches()
            # Python's bytecode cache overlooks an edit made within the same second.
            usual, sys.dont_write_bytecode = sys.dont_write_bytecode, True
            try:
                _modules[key] = self._execute(root, key[1])
            finally:
                sys.dont_write_bytecode = usual
        return _modules[key]

    def _execute(self, root: Path, file: str) -> types.ModuleType:
        if "/" in file:
            return importlib.import_module(self.module)
        taken = self.module in sys.modules or self.module in sys.stdlib_module_names
        name = f"_{self.module}_{self.digest}" if taken else self.module
        spec = importlib.util.spec_from_file_location(name, root / file)
        assert spec is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        exec(compile(self.files[file], root / file, "exec", dont_inherit=True), vars(module))
        return module

    def _is_in(self, root: Path) -> bool:
        paths = {root / name: code for name, code in self.files.items()}
        return all(path.is_file() and path.read_bytes() == code for path, code in paths.items())

    def _unpack(self) -> Path:
        root = Path(_scratch().name, self.digest)
        for name, code in self.files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(code)
        return root

    def _forget(self, root: Path) -> None:
        """Drop earlier imports of these files."""
        for file in self.files:
            name = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            origin = getattr(sys.modules.get(name), "__file__", None)
            if name in _imported or not origin or Path(origin).resolve() == root / file:
                if origin:
                    del sys.modules[name]
                _imported.add(name)


def is_reference(name: str) -> bool:
    """Whether `name` points to a user's code and not to something built in."""
    return ":" in name or name.endswith(".py")


def explain(error: BaseException) -> str:
    """An exception in one line, with the last place in the user's code that it passed."""
    libraries = str(Path(__file__).parents[1]), str(Path(ast.__file__).parent), "<"
    places = [
        f" ({Path(frame.filename).name}, line {frame.lineno})"
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(libraries) and "-packages" not in frame.filename
    ]
    notes = [note for note in getattr(error, "__notes__", ()) if note.startswith("while eval")]
    what = f"{type(error).__name__}: {error!s:.400}{''.join(places[-1:])}"
    return " ".join(", ".join([what, *notes]).split())[:800]


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="jmmo-")


def _file(root: Path, module: str) -> Path | None:
    stem = root.joinpath(*module.split("."))
    candidates = stem / "__init__.py", stem.parent / f"{stem.name}.py"
    return next((path for path in candidates if path.is_file()), None)


def _locate(module: str, folder: Path) -> Path:
    if module == "__main__" or not all(map(str.isidentifier, module.split("."))):
        raise ValueError(f"{module!r} is no module that can be imported; name a file ending in .py")
    if path := _file(folder.resolve(), module) or _file(Path.cwd(), module):
        return path
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        spec = None
    if not (spec and spec.origin and spec.origin.endswith(".py")):
        raise ValueError(f"there is no module {module!r} in {folder.resolve()} or on Python's path")
    return Path(spec.origin).resolve()


def _with_imports(root: Path, path: Path, package: str | None = None) -> dict[str, bytes]:
    """The code in `path` and in all that it imports from under `root`, or from `package` only."""
    files: dict[str, bytes] = {}
    queue = [path]
    for path in queue:
        relative = path.relative_to(root)
        if relative.as_posix() in files:
            continue
        code = files[relative.as_posix()] = path.read_bytes()
        for parts in _imports(code, relative.parts[:-1]):
            if parts and parts[0] != "jmmo" and package in (None, parts[0]):
                parents = (".".join(parts[: i + 1]) for i in range(len(parts)))
                queue += filter(None, (_file(root, name) for name in parents))
    return files


def _imports(code: bytes, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    yield package
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError):  # importing it will say where
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            yield from ((*base, alias.name) for alias in node.names)
