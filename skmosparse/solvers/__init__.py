"""Solvers for sparse multi-objective problems."""

from skmosparse.solvers._paper.gss import gss
from skmosparse.solvers._paper.miqp import miqp
from skmosparse.solvers._paper.mohyb import mohyb
from skmosparse.solvers._paper.moiht import moiht
from skmosparse.solvers._paper.mosd import mosd
from skmosparse.solvers._paper.mospd import mospd
from skmosparse.solvers._paper.solution import Solution
from skmosparse.solvers._sfsd import sfsd

__all__ = ["Solution", "gss", "miqp", "mohyb", "moiht", "mosd", "mospd", "sfsd"]
