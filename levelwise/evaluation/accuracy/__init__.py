"""What is known of each output's accuracy, and the tolerances and the ranking of points that follow from it."""

from levelwise.evaluation.accuracy.job import ROW_PRECISIONS, Accuracy
from levelwise.evaluation.accuracy.outputs import UNIFORM, OutputAccuracy

__all__ = ["ROW_PRECISIONS", "UNIFORM", "Accuracy", "OutputAccuracy"]
