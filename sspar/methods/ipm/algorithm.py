"""Mehrotra's predictor-corrector step, with Gondzio's centrality correctors."""

import os
from typing import NamedTuple

from sspar.methods.ipm.kkt import Regularization
from sspar.methods.ipm.newton import Direction, Measures, Newton
from sspar.methods.ipm.newton_kernels import Aim
from sspar.methods.ipm.refinement import Allowance

P = lambda k, d: float(os.environ.get("X_" + k, d))


class Step(NamedTuple):
    primal: float
    dual: float
    correctors: int
    error: float


class Strategy(NamedTuple):
    """How boldly an attempt proceeds. `patience` is how many iterations it may go without progress."""

    regularization: float
    start_distance: float
    patience: int


STRATEGIES = (Strategy(1e-10, 1.0, 12), Strategy(1e-8, 1e2, 30), Strategy(1e-13, 1e4, 30))


class Stepper:
    def __init__(self, newton: Newton, tolerance: float, strategy) -> None:
        self._newton, self._tolerance = newton, tolerance
        self.regularization = Regularization(P("RHO", strategy.regularization), P("DELTA", strategy.regularization))
        self._careful = False
        self.solves = 0

    def step(self, at: Measures, gap: float) -> Step:
        newton = self._newton
        newton.factor(self.regularization)
        level = max(min(gap, 1.0) * P("GAPF", 1e-3), self._tolerance * P("TOLF", 1e-2))
        allowed = Allowance(
            max(P("ETA", 0.1) * at.primal_residual, level), max(P("ETA", 0.1) * at.dual_residual, level)
        )
        before = newton.refiner.corrections
        check = allowed if self._careful else None
        affine = newton.direction(Aim(product=1.0), None, check if P("PRED", 0) else None)
        ap, ad = affine.steps
        ratio = 1 + affine.change_of_products(ap, ad) / at.products if at.products else 0.0
        sigma = min(max(max(ratio, 0) ** P("POW", 3), 1e-6), P("SMAX", 1))
        centre = sigma * at.mu
        so = min(1.0, (ap * ad) ** P("SOP", 0)) if min(ap, ad) < P("SOT", 1.1) else 1.0
        best = newton.direction(Aim(centre=centre, product=1.0, second_order=so), affine, allowed)
        check = allowed if newton.refiner.corrections > before or best.error > P("CHK", 0.1) else None
        self.solves += 2
        correctors = 0
        while correctors < P("NCOR", 3) and min(best.steps) < P("ENOUGH", 0.9):
            ap, ad = best.steps
            tp, td = (min(1.0, P("MUL", 1.5) * a + P("ADD", 0.1)) for a in (ap, ad))
            aim = Aim(linear=1.0, primal_step=tp, dual_step=td, low=P("LOW", 0.1) * centre, high=P("HIGH", 10) * centre)
            trial = newton.direction(aim, best, check)
            self.solves += 1
            gain = sum(trial.steps) - ap - ad
            if not gain > 0:
                break
            best = trial
            correctors += 1
            if gain < P("GAIN", 0.1) * (tp + td - ap - ad):
                break
        self._careful = check is not None
        fraction = max(P("FMIN", 0.9), min(1 - P("FK", 0.1) * (1 - min(best.steps)), P("FMAX", 0.9995)))
        primal, dual = min(1.0, fraction * best.primal_reach), min(1.0, fraction * best.dual_reach)
        newton.advance(best, primal, dual)
        return Step(primal, dual, correctors, best.error)
