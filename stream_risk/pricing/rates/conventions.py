"""The fields that bonds, swaps and caps share: their business days, and how their rates are set."""

from datetime import date
from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, Field, model_validator

from stream_risk.market.dates import DayCount
from stream_risk.pricing.family import Derived
from stream_risk.pricing.legs import Rate
from stream_risk.pricing.rates.calendars import Calendar, Roll, calendar_of, known_calendars
from stream_risk.schema.fields import Day, Name
from stream_risk.schema.inputs.instruments import Lookup, Quoted, Units

BusinessDays = Annotated[int, Field(ge=0, le=30)]
CalendarNames = Annotated[str, Field(max_length=128), AfterValidator(known_calendars)]


class Scheduled(Derived):
    """Terms whose dates move to business days."""

    USUAL_ROLL: ClassVar[Roll] = "modified-following"
    """The roll of terms that give a calendar or holidays, and no roll."""

    roll: Roll = "none"
    calendar: CalendarNames | None = None
    holidays: Annotated[list[Day], Field(max_length=2000)] = Field(default_factory=list)

    @property
    def business_days(self) -> Calendar:
        """The calendar of payments."""
        return calendar_of(self.calendar, self.holidays)

    def rolled(self, day: date) -> date:
        """Move `day` to a business day by the terms' roll."""
        return day if self.roll == "none" else self.business_days.rolled(day, self.roll)

    # After a validator of the mode "before", a topic's strict JSON could not give a date as text.
    @model_validator(mode="after")
    def _holidays_imply_a_roll(self) -> Self:
        if (self.calendar or self.holidays) and "roll" not in self.model_fields_set:
            vars(self)["roll"] = self.USUAL_ROLL
            self.model_fields_set.add("roll")
        return self


class Indexed(Scheduled):
    """Terms with a floating rate, whose past values are in `fixings` or a symbol's closes."""

    reference_curve: Name | None = None
    fixings: Annotated[dict[Day, Rate], Field(default_factory=dict, max_length=10_000)]
    fixing_symbol: Name | None = None
    fixing_units: Units | None = None
    fixing_days: BusinessDays = 0
    """How long before a period, or before each day of an overnight one, its rate is fixed."""
    fixing_calendar: CalendarNames | None = None

    def references(self) -> list[str]:
        return super().references() + self.fixed_from()

    def fixed_from(self) -> list[str]:
        return [self.fixing_symbol] if self.fixing_symbol else []

    def check(self, declared: Lookup, base: str) -> None:
        if self.fixing_symbol and not isinstance(declared(self.fixing_symbol), Quoted | None):
            raise ValueError(f"fixing_symbol: {self.fixing_symbol} must have closes of its own")
        super().check(declared, base)

    @model_validator(mode="after")
    def _fixings_have_units(self) -> Self:
        if bool(self.fixing_symbol) != bool(self.fixing_units):
            raise ValueError("fixing_units: goes with fixing_symbol, and is needed by it")
        if self.fixing_symbol == self.symbol:
            raise ValueError("fixing_symbol: must be another symbol than the instrument's own")
        return self


class FloatingLeg(Indexed):
    """Terms with a series of floating payments, on a term rate or a compounded overnight one."""

    overnight: bool = False
    observation_shift: bool = False
    """Whether `fixing_days` moves the weights of the days along with their rates."""
    lockout_days: BusinessDays = 0
    """How many of a period's last fixings repeat the one before them."""
    payment_days: BusinessDays = 0

    def paid(self, end: date) -> date:
        """The date of payment for a period with this rolled `end`."""
        return self.business_days.advance(end, self.payment_days) if self.payment_days else end

    def check_overnight(self, field: str, day_count: DayCount) -> None:
        """Raise ValueError unless the overnight terms agree with the `day_count` in `field`."""
        if self.overnight and day_count not in ("ACT/360", "ACT/365F"):
            raise ValueError(f"{field}: an overnight rate accrues by ACT/360 or ACT/365F")
        for name in ("observation_shift", "lockout_days"):
            if getattr(self, name) and not self.overnight:
                raise ValueError(f"{name}: applies only with overnight")
