"""The entries that a gateway asks about. Each is validated, as a misspelt side would evade a block."""

from dataclasses import dataclass
from decimal import Decimal

from riskfuse.schemas import fields
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.validation import MARKETS, ORDER_KINDS, QUOTE_KINDS, SIDES, TIFS, VIAS


@dataclass(frozen=True, slots=True, kw_only=True)
class _Entry:
    mpid: str
    instrument: str
    side: str
    size: int
    market: str = "simple"
    option_class: str | None = None

    def _check(self) -> None:
        fields.name("mpid", self.mpid)
        fields.choice("side", self.side, SIDES)
        fields.whole("size", self.size, 0)
        if self.option_class is not None:
            fields.name("option_class", self.option_class)
        if fields.choice("market", self.market, MARKETS) == "simple":
            object.__setattr__(self, "instrument", fields.option("instrument", self.instrument))
        elif self.option_class is None:
            raise BadInputError("option_class", "missing; a complex instrument needs its class")
        else:
            fields.name("instrument", self.instrument)


@dataclass(frozen=True, slots=True, kw_only=True)
class Quote(_Entry):
    """One side of a quote, with the fields and defaults of a `quote` event. A size of 0 withdraws it.

    `option_class` is the event's `class`. An OSI symbol may be padded, and is kept unpadded.
    """

    kind: str = "standard"

    def __post_init__(self) -> None:
        self._check()
        fields.choice("kind", self.kind, QUOTE_KINDS)


@dataclass(frozen=True, slots=True, kw_only=True)
class Order(_Entry):
    """An order, with the fields and defaults of an `order` event. `size` is what is open; 0 cancels it.

    `option_class` is the event's `class`. `price` serves only to tell whether a replace changes it.
    """

    price: Decimal | int | None = None
    tif: str = "day"
    kind: str = "regular"
    iso: bool = False
    via: str = "fix"

    def __post_init__(self) -> None:
        self._check()
        fields.choice("tif", self.tif, TIFS)
        fields.choice("kind", self.kind, ORDER_KINDS)
        fields.flag("iso", self.iso)
        fields.choice("via", self.via, VIAS)
