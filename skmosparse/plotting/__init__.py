"""Pictures of a fitted front. They need matplotlib, which is imported on use."""

from skmosparse.plotting._coefficients import CoefficientPathDisplay
from skmosparse.plotting._front import ParetoFrontDisplay
from skmosparse.plotting._shapes import ShapeDisplay
from skmosparse.plotting._sizes import SizePathDisplay
from skmosparse.plotting._stability import StabilityDisplay

__all__ = [
    "CoefficientPathDisplay",
    "ParetoFrontDisplay",
    "ShapeDisplay",
    "SizePathDisplay",
    "StabilityDisplay",
]
