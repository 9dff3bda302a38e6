"""The `[physics.linear-ac]` and `[physics.pwl-ac]` sections."""

from pydantic import Field, field_validator

from tepplat.plugin import Options


class LinearAcOptions(Options):
    polygon_sides: int = Field(
        16, ge=8, le=256, multiple_of=4, description="Sides of the polygon inside each MVA limit's circle."
    )
    max_angle_degree: float = Field(
        60, gt=0, le=90, description="Largest angle across any branch, its phase shift aside."
    )
    hold_voltages: bool | None = Field(
        None,
        description="Whether existing units keep their voltage set-points. "
        "By default they do only where `model.dispatch` is `given`.",
    )


class PwlAcOptions(LinearAcOptions):
    breakpoints: int = Field(
        9, ge=3, le=201, description="Points on each curve: odd, so that one is at zero."
    )
    exact: bool = Field(
        False, description="Hold each branch on its curves with binaries, in place of their convex hulls."
    )

    @field_validator("breakpoints")
    @classmethod
    def _is_odd(cls, count: int) -> int:
        if count % 2 == 0:
            raise ValueError("it must be odd, so that an idle branch has no losses")
        return count
