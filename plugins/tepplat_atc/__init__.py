"""Planning for available transfer capability: the `atc` formulation."""

from tepplat.plugin import Formulation, hookimpl
from tepplat_atc.formulation import TransferCapability


@hookimpl
def tepplat_formulations() -> list[type[Formulation]]:
    return [TransferCapability]
