"""Checks for plugin authors. Each raises an AssertionError that says what is wrong and how to mend it.

They are seeded, and need no test framework.

Examples
--------
>>> import lrframe as lr
>>> lr.testing.check_structure("hankel", size=9)
"""

from lrframe.testing.estimator import check_estimator
from lrframe.testing.measurement import check_measurement
from lrframe.testing.penalty import check_penalty
from lrframe.testing.structure import check_structure

__all__ = ["check_estimator", "check_measurement", "check_penalty", "check_structure"]
