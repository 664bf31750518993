"""The numbers of a problem, in the form that compiled code reads."""

from collections.abc import Mapping

from finalphase.support.arrays import Record, Records


class SharedParameters(Record):
    """The numbers that every model has. Each model's record adds its own."""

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
