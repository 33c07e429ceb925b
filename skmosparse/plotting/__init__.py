"""Pictures of a fitted front. They need matplotlib, which is imported on use."""

from skmosparse.plotting._coefficients import CoefficientPathDisplay
from skmosparse.plotting._front import ParetoFrontDisplay
from skmosparse.plotting._sizes import SizePathDisplay

__all__ = ["CoefficientPathDisplay", "ParetoFrontDisplay", "SizePathDisplay"]
