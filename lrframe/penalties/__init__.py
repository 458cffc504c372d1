"""The built-in penalties: functions of a matrix's singular values."""

from lrframe.hookspecs import Factories, hookimpl
from lrframe.penalties.fixed_rank import FixedRank
from lrframe.penalties.log_det import LogDet
from lrframe.penalties.nuclear_norm import NuclearNorm
from lrframe.penalties.optimal_shrinkage import OptimalShrinkage
from lrframe.penalties.rank_envelope import RankEnvelope

__all__ = ["FixedRank", "LogDet", "NuclearNorm", "RankEnvelope"]


@hookimpl
def lrframe_penalties() -> Factories:
    return {
        "rank_envelope": RankEnvelope,
        "fixed_rank": FixedRank,
        "nuclear": NuclearNorm,
        "log_det": LogDet,
        "optimal": OptimalShrinkage,
    }
