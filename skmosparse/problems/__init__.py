"""What is minimised."""

from skmosparse.problems._base import Problem

__all__ = ["Problem"]
