"""The smallest complete lrframe plugin. Each hook gives names to classes."""

import lrframe as lr
from lrframe_example.circulant import Circulant
from lrframe_example.convolution import Convolution
from lrframe_example.elastic_net import ElasticNet
from lrframe_example.hold import Hold

__all__ = ["Circulant", "Convolution", "ElasticNet", "Hold"]


@lr.hookimpl
def lrframe_structures() -> dict[str, type]:
    return {"circulant": Circulant}


@lr.hookimpl
def lrframe_measurements() -> dict[str, type]:
    return {"convolution": Convolution}


@lr.hookimpl
def lrframe_penalties() -> dict[str, type]:
    return {"elastic_net": ElasticNet}


@lr.hookimpl
def lrframe_estimators() -> dict[str, type]:
    return {"hold": Hold}
