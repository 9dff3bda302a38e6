"""What a plan and each of its projects are worth, and to whom."""

from pydantic import Field

from tepplat import plugin
from tepplat_benefits import operation
from tepplat_benefits.appraiser import Appraiser
from tepplat_benefits.near_misses import additions, near_miss_table
from tepplat_benefits.parties import party_table
from tepplat_benefits.projects import project_tables, take_outs

# The near misses that are worth costing on fewer states, rather than not at all.
_LEAST_NEAR_MISSES = 3


class Benefits(plugin.Analysis):
    """Compare the plan with building nothing, and with each project taken out or put in."""

    name = "benefits"
    on_by_default = True

    class Options(plugin.Options):
        in_full: bool = Field(False, description="Cost every figure on all states, however long that takes.")

    options: Options

    def run(self, context: plugin.AnalysisContext) -> plugin.Report:
        solution = context.solution
        assert solution.plan is not None and solution.objective is not None
        count, near = solution.plan["name"].nunique(), additions(solution)
        wanted = 2 * count * (count > 1) + min(len(near), _LEAST_NEAR_MISSES)
        appraiser = Appraiser(context, self.options.in_full, wanted)
        before, after = appraiser.before, appraiser.after
        without = take_outs(appraiser)
        near_miss_table(appraiser, near[:_LEAST_NEAR_MISSES])  # to have their turn before the put-ins
        projects, effects = project_tables(appraiser, without)
        tables = {"projects": projects, "effects": effects, "unbuilt": near_miss_table(appraiser, near)}
        cases, saving = {"after": solution}, None
        if before is not None and before.objective is not None and after.objective is not None:
            cases, saving = {"before": before, **cases}, before.objective - after.objective
            tables["parties"] = party_table(before, after)
            tables["scenarios"] = operation.scenario_table(before, after)
        tables |= operation.yearly_tables(cases)
        summary = {
            "reference_objective": None if saving is None else solution.objective + saving,
            "saving": saving,
            "scope": appraiser.scope(),
            "states": len(appraiser.base.problem.states),
            "saving_states": len(after.problem.states),
            "state_count": len(solution.problem.states),
        }
        return plugin.Report(_headline(appraiser, saving), summary, tables, warnings=appraiser.warnings)


def _headline(appraiser: Appraiser, saving: float | None) -> str:
    if appraiser.plan.empty:
        return "the plan builds nothing"
    if saving is None:
        is_costed = appraiser.before is not None
        return (
            "the study can't be served if nothing is built" if is_costed else "building nothing wasn't costed"
        )
    about = "about " * appraiser.is_saving_estimated
    span = "a year" if appraiser.after.problem.stages[0].year is None else "in present value"
    if saving < 0:
        return f"the plan costs {about}{plugin.money(-saving)} {span} more than building nothing"
    return f"the plan saves {about}{plugin.money(saving)} {span} against building nothing"


@plugin.hookimpl
def tepplat_analyses() -> list[type[plugin.Analysis]]:
    return [Benefits]
