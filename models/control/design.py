"""A request for a controller, as a user or a preset states it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.models.tables import Table
from twin.models.units import In

MAX_LAMBDA = 1e6


class Design(Table):
    """Either a tuning rule or explicit gains. With neither, the plant's own `controller` table decides."""

    rule: str | None = None
    lambda_: Annotated[float | None, Field(gt=0, le=MAX_LAMBDA), In("s")] = Field(default=None, alias="lambda")
    schedule: Literal["none", "continuous"] | None = None

    kc: float | None = None
    """In % per % of span."""
    ti: Annotated[float | None, Field(ge=0), In("s")] = None
    td: Annotated[float | None, Field(ge=0), In("s")] = None
    action: Literal["reverse", "direct"] | None = None
    """Reverse action lowers the output when the PV rises. Unless it is stated, it is what the plant needs."""

    b: float | None = Field(default=None, ge=0, le=10)
    c: float | None = Field(default=None, ge=0, le=10)
    n: float | None = Field(default=None, gt=0)
    lead: Annotated[float | None, Field(ge=0), In("s")] = None
    lag: Annotated[float | None, Field(gt=0), In("s")] = None

    @model_validator(mode="after")
    def _is_one_controller(self) -> Self:
        if self.kc is None:
            if any(value is not None for value in (self.ti, self.td, self.action)):
                raise ValueError("ti, td and action go with kc; give kc too")
        elif self.kc == 0:
            raise ValueError("kc should not be 0")
        elif self.rule or self.lambda_ or self.schedule not in (None, "none"):
            raise ValueError("give either kc, or a rule with its lambda and schedule, not both")
        elif self.kc < 0 and self.action == "reverse":
            raise ValueError("a negative kc means direct action")
        if self.lead and not self.lag:
            raise ValueError("a lead needs a lag")
        return self

    def over(self, default: "Design") -> "Design":
        """This design, completed from a plant's default. A rule of its own takes only the default lambda."""
        if self.kc or (self.lambda_ and default.kc):
            return self
        if self.rule:
            return self.model_copy(update={"lambda_": self.lambda_ or default.lambda_})
        return default.model_copy(update=self.model_dump(exclude_none=True))
