"""Lay a problem out for the iterations, and put the iterate at its start."""

from contextlib import suppress

from sspar.linalg.dense.interface import FactorizationError
from sspar.methods.ipm import tuning
from sspar.methods.ipm.newton import Newton
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.ipm.space import Space
from sspar.methods.ipm.start import cold_start, warm_start
from sspar.methods.ipm.state import restore_point
from sspar.methods.ipm.systems import double_precision_system, precise_system
from sspar.problem.loaded import LoadedProblem
from sspar.problem.solution import WarmStart
from sspar.problem.transforms.scale import Scale
from sspar.solving.interface import Context, Failure, State


def newton_for(scaled: LoadedProblem, strategy: tuning.Strategy, options: IpmOptions, context: Context) -> Newton:
    """Collective. Its system is the caller's to close."""
    with context.timers.phase("setup.layout"):
        # Factors with 32 digits know no links.
        if (
            strategy.is_precise
            and scaled.has_links
            and not scaled.comm.any(scaled.widened_entries > tuning.PRECISE_WIDENED)
        ):
            scaled = scaled.widened()
        space = Space(scaled, context)
        del scaled
        with context.timers.phase("setup.analysis"):
            system = precise_system(space) if strategy.is_precise else None
            system = system or double_precision_system(space, options)
        return Newton(space, system)


def start_at(
    newton: Newton, scale: Scale, start: State | WarmStart | None, strategy: tuning.Strategy
) -> Failure | None:
    """Collective. `start` is in the units of the problem before `scale`."""
    # Kernels are loaded at their first call, which would distort the phases of an iteration.
    with newton.space.timers.whole_phase("setup.start"), suppress(FactorizationError):
        if isinstance(start, State):
            restore_point(newton, scale.scaling, start.shared, start.by_scenario)
        elif start is not None:
            warm_start(newton, scale.forward(start))
        else:
            cold_start(newton, strategy.start_distance)
        return None
    return Failure.FACTORIZATION
