"""Planning for a voltage stability margin: the `vsm` formulation."""

from tepplat.plugin import Formulation, hookimpl
from tepplat_vsm.formulation import StabilityMargin


@hookimpl
def tepplat_formulations() -> list[type[Formulation]]:
    return [StabilityMargin]
