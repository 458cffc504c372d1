"""Toeplitz, Sylvester and mosaic Hankel structures for lrframe, and three tasks built on them."""

from lrframe_structures.directions import find_directions
from lrframe_structures.gcd import approximate_gcd
from lrframe_structures.mosaic import MosaicHankel
from lrframe_structures.sylvester import Sylvester
from lrframe_structures.system import identify_system
from lrframe_structures.toeplitz import HermitianToeplitz, Toeplitz

__all__ = [
    "HermitianToeplitz",
    "MosaicHankel",
    "Sylvester",
    "Toeplitz",
    "approximate_gcd",
    "find_directions",
    "identify_system",
]
