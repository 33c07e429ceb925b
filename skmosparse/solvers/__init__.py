"""Solvers for sparse multi-objective problems."""

from skmosparse.solvers._gss import gss
from skmosparse.solvers._miqp import miqp
from skmosparse.solvers._mohyb import mohyb
from skmosparse.solvers._moiht import moiht
from skmosparse.solvers._mosd import mosd
from skmosparse.solvers._mospd import mospd
from skmosparse.solvers._sfsd import sfsd
from skmosparse.solvers._solution import Solution

__all__ = ["Solution", "gss", "miqp", "mohyb", "moiht", "mosd", "mospd", "sfsd"]
