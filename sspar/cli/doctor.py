"""`sspar doctor`."""

from argparse import ArgumentParser, Namespace

from sspar.doctor import diagnose
from sspar.parallel.launch import find_mpi
from sspar.parallel.machine import integer_variable
from sspar.schedulers import slurm


def doctor(parser: ArgumentParser) -> None:
    parser.add_argument("--pmi", action="store_true", help="print only the value for `srun --mpi` that the MPI needs")
    parser.set_defaults(command=_doctor)


def _doctor(arguments: Namespace) -> int:
    if arguments.pmi:
        print("none" if integer_variable("SLURM_NTASKS") == 1 and not find_mpi() else slurm.pmi_plugin())
        return 0
    failed = False
    for subject, (verdict, text) in diagnose():
        print(f"{verdict:<9}{subject:<14}{text}", flush=True)
        failed |= verdict == "failed"
    return int(failed)
