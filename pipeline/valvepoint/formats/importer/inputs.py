"""What a user gives to `valvepoint import`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Inputs:
    """The arguments of `valvepoint import`, under their names."""

    file: str
    columns: str | None = None
    set: Sequence[str] = ()
    ignore: Sequence[str] = ()
    demand: str | None = None
    demand_column: Sequence[str] = ()
    duration_hours: float | None = None
    availability: Sequence[str] = ()
    availability_shares: bool = False
    segments: str | None = None
    zones: str | None = None
    loss_b: str | None = None
    loss_b0: str | None = None
    loss_b00: str | None = None
    loss_scale: float | None = None
    loss_base: float | None = None
    commitment: bool = False
    unserved_price: float | None = None
    surplus_price: float | None = None
    simplify: bool = False
    network: str = "none"
    taps: Sequence[str] = ()
    cost_unit: str | None = None
    emission_unit: str = ""
    tables: Mapping[str, str] = field(default_factory=dict)  # the terms' files, by their kind

    @property
    def switched(self) -> bool:
        """Whether units may start and stop."""
        return self.commitment or "starts" in self.tables


def number_in(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
