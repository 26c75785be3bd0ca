"""Where compiled kernels are kept. This module does not import Numba."""

import atexit
import logging
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

log = logging.getLogger(__name__)


@cache
def cache_root() -> Path:
    """The first writable one of `$SSPAR_CACHE_DIR`, the user's cache folder and a private folder under `$TMPDIR`."""
    if chosen := os.environ.get("SSPAR_CACHE_DIR"):
        preferred = Path(chosen)
    else:
        preferred = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "sspar"  # noqa: PTH111
    if _is_writable(preferred):
        return preferred.absolute()
    # The cache holds code that will be run, so a folder that someone else made in a shared place will not do.
    spare = Path(tempfile.gettempdir()) / f"sspar-{os.getuid()}"
    if spare.is_symlink() or not _is_writable(spare) or spare.stat().st_uid != os.getuid():
        spare = Path(tempfile.mkdtemp(prefix="sspar-"))
        atexit.register(shutil.rmtree, spare, ignore_errors=True)
    log.warning("Cannot write to %s, so compiled kernels go to %s; set SSPAR_CACHE_DIR to choose", preferred, spare)
    return spare


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False
