"""Where quotes matter in a job spec: in `parameters` and `data`, whose keys have no declared type."""

from collections.abc import Iterator
from typing import Any

from sspar.frontends.user_code.literals import Quoted, with_texts

UNTYPED_KEYS = ("parameters", "data")


def with_quotes_that_matter(spec: dict[str, Any]) -> dict[str, Any]:
    """Quotes keep a key as text, and with it a quoted value that names such a key, as in a list of depots."""
    plain: dict[str, Any] = with_texts(spec, str)
    if isinstance(problem := spec.get("problem"), dict):
        given = {name: problem[name] for name in UNTYPED_KEYS if name in problem}
        keys = set(_quoted_keys(given))
        plain["problem"] |= with_texts(given, lambda text: text if text in keys else str(text))
    return plain


def with_quotes_shown(tree: Any) -> Any:
    """For a comparison through JSON, which would not tell `"7"` from `7`."""
    return with_texts(tree, lambda text: f'"{text}"' if isinstance(text, Quoted) else text)


def _quoted_keys(tree: Any) -> Iterator[str]:
    if isinstance(tree, dict):
        yield from (key for key in tree if isinstance(key, Quoted))
        tree = list(tree.values())
    if isinstance(tree, list):
        for item in tree:
            yield from _quoted_keys(item)
