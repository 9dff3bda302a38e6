"""Planning for a pool market: block offers and bids, and a curtailment cost that the market ignores."""

from tepplat import plugin
from tepplat_market.formulation import Market


@plugin.hookimpl
def tepplat_formulations() -> list[type[plugin.Formulation]]:
    return [Market]
