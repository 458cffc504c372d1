"""The built-in penalties: functions of a matrix's singular values."""

from lrframe.hookspecs import Factories, hookimpl
from lrframe.penalties.fixed_rank import FixedRank
from lrframe.penalties.rank_envelope import RankEnvelope

__all__ = ["FixedRank", "RankEnvelope"]


@hookimpl
def lrframe_penalties() -> Factories:
    return {"rank_envelope": RankEnvelope, "fixed_rank": FixedRank}
