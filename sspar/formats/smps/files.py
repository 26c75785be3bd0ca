"""Find the three files of a problem. What a file holds says which one it is; its name only breaks ties."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sspar.errors import InputError
from sspar.formats.mps.lp_reader import OBJECTIVE_WORDS, without_comments
from sspar.formats.text import read_lines, read_start

_ROLE_OF_HEADER = {
    **dict.fromkeys(("ROWS", "OBJSENSE", "OBJSENS", "OBJNAME"), "core"),
    **dict.fromkeys(("TIME", "PERIODS"), "time"),
    **dict.fromkeys(("STOCH", "INDEP", "BLOCKS", "SCENARIOS"), "stoch"),
}
_USUAL_SUFFIX = {"core": r"\.(cor|core|mps|qps|lp)", "time": r"\.(tim|time)", "stoch": r"\.(sto|stoc|stoch|st\d)"}
# An extensive form often lies beside a triple under one of these suffixes.
_GENERAL_SUFFIXES = (".mps", ".qps", ".lp")


class Triple(NamedTuple):
    core: Path
    time: Path
    stoch: Path


def input_files(path: str | os.PathLike[str]) -> list[Path]:
    """The files that `read_smps(path)` reads: the core, time and stoch files, then the list if `path` is one."""
    path = Path(path)
    return [*find_triple(path), *([path] if _is_list(path) else [])]


def find_triple(path: Path) -> Triple:
    """`path` is a folder that holds one triple, a `.smps` list of the three files, or one of the three."""
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        raise InputError("no such file or folder", path)
    if _is_list(path):
        return _from_list(path)
    if path.is_dir():
        return _from_folder(path)
    role = _role(path)
    if role is None:
        raise InputError("this is no SMPS file: its first header is none of ROWS, TIME and STOCH", path)
    candidates = _by_role(path.parent)
    triple = _complete(candidates | {role: [path]}, path)
    for rival in candidates[role]:
        for file in triple:
            if role != "stoch" and _kinship(rival, file) and not _kinship(path, file):
                cause = f"found no file of its own: {file.name} belongs with {rival.name}"
                raise InputError(f"{cause}. To use it all the same, list the three files in a .smps file", path)
    return triple


def is_lp_format(path: Path) -> bool:
    return _opens_with_objective(read_start(path))


def _opens_with_objective(text: str) -> bool:
    words = " ".join(without_comments(text)).split(maxsplit=1)
    return bool(words and re.fullmatch(OBJECTIVE_WORDS, words[0], re.IGNORECASE))


def _is_list(path: Path) -> bool:
    return _suffix(path) == ".smps" and not path.is_dir()


def _from_list(path: Path) -> Triple:
    found: dict[str, Path] = {}
    for number, line in enumerate(read_lines(path), 1):
        name = line.strip().strip("\"'")
        if not name or name[0] in "*#":
            continue
        file = _listed_file(path.parent, name)
        if file is None:
            raise InputError(f"the listed file {name[:200]!r} does not exist", path, number)
        role = _role(file)
        if role is None:
            raise InputError(f"{name} is not a core, time or stoch file", path, number)
        if role in found:
            raise InputError(f"{name} is a second {role} file, after {found[role].name}", path, number)
        found[role] = file
    for role in Triple._fields:
        if role not in found:
            raise InputError(f"the list names no {role} file", path)
    return Triple(**found)


def _listed_file(folder: Path, name: str) -> Path | None:
    """A list may come from Windows, or its files may have been compressed since it was written."""
    file = folder / name.replace("\\", "/")
    if os.path.isfile(file):  # noqa: PTH113
        return file
    others = _files(file.parent) if os.path.isdir(file.parent) else []  # noqa: PTH112
    matches = [other for other in others if _plain_name(other) == _plain_name(file)]
    return matches[0] if len(matches) == 1 else None


def _from_folder(folder: Path) -> Triple:
    candidates = _by_role(folder)
    lists = [file for file in _files(folder) if _is_list(file)]
    if len(lists) == 1 and any(len(files) != 1 for files in candidates.values()):
        return _from_list(lists[0])
    if len(candidates["stoch"]) == 1:
        return _complete(candidates, candidates["stoch"][0], folder)
    return _complete(candidates, None, folder)


def _complete(candidates: dict[str, list[Path]], known: Path | None, folder: Path | None = None) -> Triple:
    """Choose one file for each role: the only one, or the one whose name is closest to that of `known`."""
    chosen = {}
    for role in ("stoch", "time", "core"):
        files = candidates[role]
        if not files:
            raise InputError(f"found no {role} file {'in this folder' if folder else 'beside it'}", folder or known)
        if known is not None and len(files) > 1:
            files = [file for file in files if _kinship(file, known)] or files
            best = max(_preference(file, known) for file in files)
            files = [file for file in files if _preference(file, known) == best]
        if len(files) > 1:
            names = ", ".join(file.name for file in files[:6]) + (", …" if len(files) > 6 else "")
            advice = "give the one that you mean" if role == "stoch" else "list the three files in a .smps file"
            raise InputError(f"found {len(files)} {role} files ({names}): {advice}", folder or known)
        chosen[role] = files[0]
    return Triple(**chosen)


def _preference(file: Path, known: Path) -> tuple[bool, int]:
    return _kinship(file, known) > 0 and _suffix(file) not in _GENERAL_SUFFIXES, _kinship(file, known)


def _kinship(file: Path, known: Path) -> int:
    """The length of the stem of `file` if that of `known` starts with it, as `storm-8` does with `storm`; else 0."""
    stem, known_stem = Path(_plain_name(file)).stem, Path(_plain_name(known)).stem
    splits_a_number = stem[-1:].isdigit() and known_stem[len(stem) :][:1].isdigit()
    return len(stem) if known_stem.startswith(stem) and not splits_a_number else 0


def _by_role(folder: Path) -> dict[str, list[Path]]:
    """Files with an unusual suffix, such as an editor's backups, count only where there are no others."""
    files = [file for file in _files(folder) if not file.name.startswith(".")]
    usual = [file for file in files if _role_by_suffix(file)]
    roles = {file: _role(file) for file in usual}
    for file in usual:
        # A damaged header can make a file look like a second one of another kind.
        if _role_by_suffix(file) not in roles.values() and list(roles.values()).count(roles[file]) > 1:
            roles[file] = _role_by_suffix(file)
    missing = set(Triple._fields) - set(roles.values())
    for file in files if missing else []:
        with suppress(InputError):  # Any other file in the folder may be unreadable.
            if file not in roles and (role := _role(file)) in missing:
                roles[file] = role
    return {role: [file for file in roles if roles[file] == role] for role in Triple._fields}


def _role(file: Path) -> str | None:
    """Where the headers say nothing the suffix decides, so that the file's own reader can name the fault."""
    text = read_start(file)
    headers = (line.split()[0].upper() for line in text.split("\n") if line.strip() and line[0] != "*")
    first = next(headers, "")
    role = _ROLE_OF_HEADER.get(next(headers, "") if first == "NAME" else first)
    if role is None and _opens_with_objective(text):
        return "core"
    return role or _role_by_suffix(file)


def _role_by_suffix(file: Path) -> str | None:
    return next((role for role, suffix in _USUAL_SUFFIX.items() if re.fullmatch(suffix, _suffix(file))), None)


def _files(folder: Path) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if file.is_file())
    except OSError as error:
        raise InputError(f"cannot read the folder: {error.strerror}", folder) from None


def _plain_name(file: Path) -> str:
    return file.name.lower().removesuffix(".gz")


def _suffix(file: Path) -> str:
    return Path(_plain_name(file)).suffix
