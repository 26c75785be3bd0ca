"""Stochastic programs in the SMPS format: a core, a time and a stoch file."""

from sspar.formats.mps.writer import write_mps
from sspar.formats.smps.files import input_files
from sspar.formats.smps.reader import read_smps
from sspar.formats.smps.writer import write_smps

__all__ = ["input_files", "read_smps", "write_mps", "write_smps"]
