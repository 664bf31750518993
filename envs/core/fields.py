"""What every type of problem shares: fields that are checked, copied, stored as JSON and given to compiled code."""

from collections import namedtuple
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from finalphase.support.arrays import Record, Records
from finalphase.support.checks import FieldError, known_keywords, number

# Keeps products of fields inside float64, and times and rewards inside float32.
SMALLEST = 1e-15
LARGEST = 1e15


@dataclass(frozen=True)
class Fields:
    """A frozen description of a problem."""

    env_id: ClassVar[str]

    @classmethod
    def expect(cls, problem: object, taker: str) -> Self:
        """``problem``, if it is of this type. If not, the error says which type ``taker`` takes."""
        if not isinstance(problem, cls):
            given = f"a {type(problem).__name__}" if isinstance(problem, Fields) else f"{problem!r:.80}"
            raise ValueError(f"{taker} takes a finalphase {cls.__name__}, not {given}")
        return problem

    @classmethod
    def field_names(cls) -> tuple[str, ...]:
        """The names of the fields, in order."""
        return tuple(field.name for field in fields(cls))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Build a problem from field names and values, naming any unknown field."""
        known_keywords(values, cls.field_names(), "unknown problem field")
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """The fields, as JSON would hold them."""
        return {name: _listed(getattr(self, name)) for name in self.field_names()}

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed."""
        return self.from_dict({**self.to_dict(), **changes})


class SharedParameters(Record):
    """The numbers that every model has, in the form that compiled code reads. Each model's record adds its own."""

    lead_time: float
    horizon: float
    initial_price: float
    late_price: float
    holding_cost: float
    backorder_cost: float
    disposal_cost: float
    by_level: bool  # an action is a level to order up to, not a quantity

    @classmethod
    def filled_from(cls, fields: Mapping[str, object], by_level: bool) -> Records:
        """An array of one record, with each of a problem's fields that has a namesake here. The others are 0."""
        parameters = cls.zeros(1)
        for name in cls.dtype().names or ():
            if name in fields:
                parameters[name] = fields[name]
        parameters["by_level"] = by_level
        return parameters


def columns_of(record: type[Record]) -> Any:
    """A type of named tuple that has a column for each of the record's fields."""
    return namedtuple("Columns", record.dtype().names or ())


def sized(name: str, value: object, *, above: float | None = None, at_least: float | None = None) -> float:
    """A number within its bound, and of a size that the arithmetic can take."""
    result = number(name, value, above=above, at_least=at_least)
    if result and not SMALLEST <= abs(result) <= LARGEST:
        raise FieldError(name, f"is {result:g}, past the limits of {SMALLEST:g} to {LARGEST:g}: change the unit")
    return result


def check_prices(initial_price: float, late_price: float, disposal_cost: float, idle_part_cost: float) -> None:
    """Refuse prices at which it pays to buy parts that are never used."""
    if late_price < initial_price:
        raise FieldError("late_price", f"must be at least initial_price ({initial_price:g}), not {late_price:g}")
    if disposal_cost <= -late_price:
        raise FieldError(
            "disposal_cost",
            f"must be above -late_price ({-late_price:g}), not {disposal_cost:g}: "
            "otherwise buying parts only to recycle them pays, and the problem is unbounded",
        )
    if idle_part_cost <= 1e-12 * initial_price:
        raise FieldError(
            "disposal_cost",
            f"of {disposal_cost:g} makes the problem unbounded: recycling a part repays its initial_price "
            "and all its holding cost, so buying more at time 0 never costs anything",
        )


def _listed(value: object) -> object:
    """The value with lists in place of tuples."""
    return [_listed(item) for item in value] if isinstance(value, tuple) else value
