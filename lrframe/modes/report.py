"""A fit as all the arrays of a result: its variables, its certificate and its caveats."""

import numpy as np

from lrframe.modes.certificate.proof import verdicts
from lrframe.modes.diagnosis.caveats import caveats
from lrframe.modes.diagnosis.wandering import wandering_cycles, with_wider_errors
from lrframe.modes.plan import Plan
from lrframe.modes.result.fit import ModeFit
from lrframe.modes.result.variables import variables
from lrframe.support.linear import Array


def report(plan: Plan, fit: ModeFit) -> dict[str, Array]:
    wandering = wandering_cycles(fit, plan.banded)
    fit = with_wider_errors(fit, wandering) if wandering else fit
    out, stack = variables(plan, fit) | verdicts(plan, fit.solution), fit.stack
    with np.errstate(over="ignore"):
        out["gap"] = np.minimum(out["gap"] * stack.weight_scale * stack.scale * stack.scale, out["misfit"])
    return out | {"caveats": caveats(plan, fit, wandering)}
