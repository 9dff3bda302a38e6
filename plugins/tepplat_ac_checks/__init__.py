"""The checks of a finished plan on the full AC equations, and the repair of plans that fail."""

from tepplat.plugin import Check, hookimpl
from tepplat_ac_checks.ac_check import AcCheck
from tepplat_ac_checks.contingency import ContingencyCheck
from tepplat_ac_checks.transfer import TransferCheck
from tepplat_ac_checks.voltage_margin import VoltageMarginCheck


@hookimpl
def tepplat_checks() -> list[type[Check]]:
    return [AcCheck, ContingencyCheck, TransferCheck, VoltageMarginCheck]
