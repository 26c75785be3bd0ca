"""Recognise the launcher that started this process, or start ranks. Nothing here initialises MPI or loads NumPy."""

import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

from sspar.errors import SsparError
from sspar.parallel.machine import integer_variable, usable_cores

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)

# A terminal, `timeout` and a launcher may each pass on the same Ctrl-C. A later one is the user's second.
ECHO_SECONDS = 1.0

INSTALL_MPI = "install sspar with its [mpich] extra, or load the site's MPI"

_OPEN_MPI = "Open MPI's mpiexec"

# MPICH's mpiexec reports a rank's death by signal N as exit code N, so an illegal instruction would read as "stopped by
# a limit". Ranks that sspar starts therefore add this to those codes, and the launching process takes it off again.
_SHIFT_VARIABLE = "SSPAR_EXIT_SHIFT"
_SHIFT = 64
_SHIFTED_CODES = (3, 4)
# Open MPI's mpiexec answers any code but 0 with a notice that the job was aborted, which buries sspar's own error
# message. Ranks that sspar starts therefore leave their code in this file, if they can reach it, and exit with 0.
_FILE_VARIABLE = "SSPAR_EXIT_FILE"

# Run in a process of its own, so that the library's start-up code cannot touch the launching process.
_PROBE = """
import mpi4py, pathlib
mpi4py.rc.initialize = False
from mpi4py import MPI
print(MPI.get_vendor()[0])
maps = pathlib.Path("/proc/self/maps")
files = [line.split(None, 5)[-1] for line in maps.read_text().splitlines()] if maps.exists() else []
print(next((file for file in files if pathlib.Path(file).name.startswith("libmpi")), ""))
"""


class Launcher(NamedTuple):
    """What started this process, as which of how many tasks. `tasks` is 0 where the launcher does not say."""

    name: str
    tasks: int
    task: int


def find_launcher() -> Launcher | None:
    # An mpiexec inside a Slurm job starts its daemons through srun, so its own variables come first.
    if tasks := integer_variable("OMPI_COMM_WORLD_SIZE"):
        return Launcher(_OPEN_MPI, tasks, integer_variable("OMPI_COMM_WORLD_RANK"))
    if "MPI_LOCALNRANKS" in os.environ and (tasks := integer_variable("PMI_SIZE")):
        return Launcher("MPICH's mpiexec", tasks, integer_variable("PMI_RANK"))
    # A batch script has SLURM_NTASKS but is no step, and `srun --pty` is a user's shell.
    if "SLURM_PTY_PORT" not in os.environ and (tasks := integer_variable("SLURM_STEP_NUM_TASKS")):
        return Launcher("srun", tasks, integer_variable("SLURM_PROCID"))
    for variable in ("PMI_RANK", "PMIX_RANK", "PALS_RANKID"):
        if variable in os.environ and "SLURM_PTY_PORT" not in os.environ:
            return Launcher("the launcher", integer_variable("PMI_SIZE"), integer_variable(variable))
    return None


def cannot_join(launcher: Launcher) -> bool:
    """Whether the library would crash on starting under this launcher, as the MPICH wheel does under Open MPI's."""
    wheel = _wheel_library()
    return launcher.name == _OPEN_MPI and wheel is not None and wheel[0] == "mpich"


class MpiLibrary(NamedTuple):
    """The library that mpi4py loads. Intel MPI, MVAPICH and Cray's MPI are of the MPICH family."""

    family: Literal["mpich", "openmpi"]
    path: Path | None
    mpiexec: Path | None

    @property
    def slurm_plugin(self) -> str:
        """The value for `srun --mpi=`."""
        return "pmix" if self.family == "openmpi" else "pmi2"

    def command(self, ranks: int) -> list[str]:
        """The words to put before a program to run it on `ranks` ranks whose threads may use every core."""
        if self.mpiexec is None:
            raise SsparError(f"no mpiexec was found for {self.path or 'the MPI library'}: set SSPAR_MPIEXEC")
        words = [str(self.mpiexec), "-n", str(ranks)]
        if self.family == "openmpi":
            words += ["--bind-to", "none", "--oversubscribe"]
            if os.geteuid() == 0:
                words.append("--allow-run-as-root")
        return words


@cache
def find_mpi() -> MpiLibrary | None:
    """The MPI library that ranks will load, if there is one. `$SSPAR_MPIEXEC` overrides the search for its mpiexec."""
    found = _wheel_library() or _probed_library()
    if found is None:
        return None
    family, path = found
    chosen = os.environ.get("SSPAR_MPIEXEC")
    return MpiLibrary(family, path, Path(chosen) if chosen else _own_mpiexec(family, path))


def _wheel_library() -> tuple[Literal["mpich", "openmpi"], Path] | None:
    """mpi4py takes a library in the Python environment before any other, unless it is told which."""
    if not os.environ.keys() & {"MPI4PY_LIBMPI", "MPI4PY_MPIABI"}:
        mpich, openmpi = (Path(sys.prefix, "lib", f"libmpi.so.{version}") for version in (12, 40))
        if mpich.exists() != openmpi.exists():
            return ("mpich", mpich) if mpich.exists() else ("openmpi", openmpi)
    return None


def _probed_library() -> tuple[Literal["mpich", "openmpi"], Path | None] | None:
    import subprocess

    probe = subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True, text=True, check=False)
    if probe.returncode:
        return None
    vendor, path = probe.stdout.splitlines()[-2:]
    return "openmpi" if vendor == "Open MPI" else "mpich", Path(path) if path else None


def _own_mpiexec(family: str, library: Path | None) -> Path | None:
    """Look in the library's installation, then on the PATH. Distributions that ship both families add a suffix."""
    beside = [folder / "bin" for folder in library.parents[1:4]] if library else []
    for folder in (*beside, *map(Path, os.get_exec_path())):
        for name in (f"mpiexec.{family}", "mpiexec"):
            if os.access(folder / name, os.X_OK):
                return folder / name
    return None


def run_on_ranks(ranks: int, program: Sequence[str], threads: int = 1) -> int:
    """Run `program` under mpiexec, pass stop signals on to it, and return the ranks' exit code."""
    library = find_mpi()
    if library is None:
        raise SsparError(f"{ranks} ranks need an MPI library and none was found: {INSTALL_MPI}; or use --threads")
    command = [*library.command(ranks), *program]
    environment = _waiting_policy(ranks * threads) | dict(os.environ)
    if library.family == "mpich":
        code = _supervise(command, environment | {_SHIFT_VARIABLE: str(_SHIFT)})
        if code - _SHIFT in _SHIFTED_CODES:
            return code - _SHIFT
        return 128 + code if code in _SHIFTED_CODES else code
    from tempfile import NamedTemporaryFile

    with NamedTemporaryFile(prefix="sspar-exit-") as file:
        # This mpiexec answers INT and TERM by killing the ranks, which leaves no time for a checkpoint.
        return _supervise(command, environment | {_FILE_VARIABLE: file.name}, signal.SIGUSR1) or int(file.read() or 0)


def _supervise(command: list[str], environment: dict[str, str], stop_signal: int | None = None) -> int:
    """Wait for mpiexec, and pass the first stop signal on to it: as it came, or as `stop_signal`."""
    import subprocess

    try:
        # In a session of its own, mpiexec hears a terminal's Ctrl-C only through this process.
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, env=environment, start_new_session=True, preexec_fn=_die_with_parent
        )
    except OSError as error:
        raise SsparError(f"cannot start {command[0]}: {error.strerror}") from None
    first_heard: list[float] = []

    def pass_on(number: int, _: object) -> None:
        if not first_heard:
            first_heard.append(time.monotonic())
            child.send_signal(stop_signal or number)
        elif number == signal.SIGINT and time.monotonic() > first_heard[0] + ECHO_SECONDS:
            child.kill()

    for number in STOP_SIGNALS:
        signal.signal(number, pass_on)
    return child.wait()


def _waiting_policy(workers: int) -> dict[str, str]:
    """A waiting rank spins, and with too few cores takes one from a rank that has work. Then it must sleep instead."""
    nodes = integer_variable("SLURM_JOB_NUM_NODES") or 1
    if workers <= nodes * usable_cores():
        return {}
    return {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}


def as_rank_exit_code(code: int) -> int:
    """What a rank must exit with for its launcher to end with `code`."""
    if code and (name := os.environ.get(_FILE_VARIABLE)):
        with suppress(OSError):
            with Path(name).open("r+") as file:
                file.write(str(code))
            return 0
    return code + integer_variable(_SHIFT_VARIABLE) if code in _SHIFTED_CODES else code


def _die_with_parent() -> None:
    """Have Linux kill mpiexec, and with it the ranks, when the launching process is killed."""
    if sys.platform == "linux":
        import ctypes

        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, int(signal.SIGKILL))
