"""One stage of a program on its own.

Stages are tied only by the investment block, so their separate optima add up to a bound. It is far quicker
to prove than the whole tree's, in which the stages' branchings multiply.
"""

from dataclasses import replace

import numpy as np

from tepplat.solve.compile.program import Family, Program


def single_stages(program: Program) -> list[Program]:
    """A relaxation for each stage, whose objectives add up to the whole; none where they can't."""
    investment = program.investment
    costs = investment.stage_costs
    is_whole = np.allclose(costs.sum(axis=0), investment.model.cost, rtol=1e-12, atol=0)
    if len(costs) < 2 or not is_whole or investment.scenario_columns is not None:
        return []
    return [_single_stage(program, stage) for stage in range(len(costs))]


def _single_stage(program: Program, stage: int) -> Program:
    """The other stages' columns stay, continuous and free of cost, so all constraints still apply."""
    whole = program.investment
    is_own = whole.stage_costs[stage] != 0
    is_own[whole.part_columns[stage]] = True
    model = replace(
        whole.model,
        cost=whole.stage_costs[stage],
        is_integer=whole.is_integer & is_own,
        offset=whole.model.offset / len(whole.stage_costs),
    )
    investment = replace(
        whole,
        model=model,
        part_columns=whole.part_columns[[stage]],
        stage_costs=whole.stage_costs[[stage]],
    )
    kept = program.costed.stage(np.arange(len(program.costed))) == stage
    return replace(
        program,
        investment=investment,
        costed=_in_stage(program.costed, stage),
        required=None if program.required is None else _in_stage(program.required, stage),
        hours=program.hours[kept],
        scenario=program.scenario[kept],
    )


def _in_stage(family: Family, stage: int) -> Family:
    kept = family.state_stage == stage
    return replace(family, state_data=family.state_data[kept], state_stage=np.zeros(kept.sum(), dtype=int))
