"""Run a user's Python file, and turn whatever it raises into an error at the user's own line."""

import ast
import inspect
import linecache
import os
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from types import ModuleType
from typing import Any

from sspar.errors import InputError

_LIBRARIES = (
    f"{Path(__file__).parents[2]}{os.sep}",
    *(f"{sysconfig.get_path(name)}{os.sep}" for name in ("stdlib", "platstdlib")),
    "<",
)


@dataclass(frozen=True)
class UserCode:
    """The object `name` of the Python file `file`, whose code runs in the folder `directory`."""

    file: Path
    name: str
    directory: Path

    def load(self) -> Any:
        """The object. As for a script, the file's neighbours can be imported."""
        try:
            source = self.file.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the model: {error.strerror}", self.file) from None
        if not self.directory.is_dir():
            raise InputError("problem.directory is not a folder", self.directory)
        module = sys.modules[f"sspar_model_{self.file.stem}"] = ModuleType(f"sspar_model_{self.file.stem}")
        module.__file__ = str(self.file)
        if str(self.file.parent) not in sys.path:
            sys.path.insert(0, str(self.file.parent))
        linecache.checkcache(str(self.file))
        with self.running():
            exec(compile(source, self.file, "exec", dont_inherit=True), vars(module))
        if not hasattr(module, self.name):
            own = [name for name, item in vars(module).items() if getattr(item, "__module__", 0) == module.__name__]
            nearest = get_close_matches(self.name, list(vars(module)), n=1) or own
            hint = f"; did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
            raise InputError(f"the file defines no {self.name!r}{hint}", self.file)
        return getattr(module, self.name)

    @contextmanager
    def running(self, function: object = None) -> Iterator[None]:
        """Around calls of the user's code. A fault in what `function` returned is laid at its definition."""
        try:
            with chdir(self.directory):
                yield
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise self._blamed(error, function) from None

    def _blamed(self, error: BaseException, function: object) -> InputError:
        cause = f"{type(error).__name__}: {error}".removesuffix(": ")
        place = self._last_own_line(error)
        if isinstance(error, InputError):
            cause = str(error)
            place = place or self._last_own_line(error.__context__)
            if place is None and error.path is not None:
                return error
        elif isinstance(error, SyntaxError) and error.filename and self._is_own(error.filename):
            cause, place = f"{type(error).__name__}: {error.msg}", (error.filename, error.lineno or 1)
        elif isinstance(error, SystemExit):
            cause = f"the model called exit({error.code!r})"
        cause += "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
        if place:
            return InputError(f"{cause}\n    {linecache.getline(*place).strip()}".rstrip(), *place)
        code = getattr(inspect.unwrap(function), "__code__", None) if callable(function) else None
        if code and self._is_own(code.co_filename):
            return InputError(cause, code.co_filename, code.co_firstlineno)
        return InputError(cause, self.file)

    def _last_own_line(self, error: BaseException | None) -> tuple[str, int] | None:
        frames = traceback.walk_tb(None if error is None else error.__traceback__)
        places = [(frame.f_code.co_filename, line) for frame, line in frames]
        return next((place for place in reversed(places) if self._is_own(place[0])), None)

    def _is_own(self, file: str) -> bool:
        """Compiled libraries report their sources by relative names."""
        installed = file.startswith(_LIBRARIES) or not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
        return file == str(self.file) or (Path(file).is_absolute() and not installed)


def source_files(file: Path) -> list[Path]:
    """`file`, and the modules in and below its folder that it imports, directly or not. No code is run."""
    found = [file]
    for source in found:
        for path in _imported(source, file.parent):
            if path not in found and os.path.isfile(path):  # noqa: PTH113  (`Path.is_file` raises on a long name)
                found.append(path)
    return found


def _imported(source: Path, root: Path) -> Iterator[Path]:
    try:
        tree = ast.parse(source.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return  # Running the file reports this, with its line.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, package = getattr(node, "level", 0), getattr(node, "module", None) or ""
            for alias in node.names:
                path = source.parents[min(level, len(source.parents)) - 1] if level else root
                for part in filter(None, f"{package}.{alias.name}".split(".")):
                    path /= part
                    yield from (path.with_suffix(".py"), path / "__init__.py")
