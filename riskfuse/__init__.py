"""MIAX-style options risk protections as a Kafka stream processor.

These names are the whole public Python API. Every module inside this package is private, and may
change in any release.
"""

from riskfuse._engine.engine import Engine
from riskfuse._files.given import Event
from riskfuse._gateway.book import Book
from riskfuse._gateway.entries import Order, Quote
from riskfuse._gateway.gateway import Gateway
from riskfuse._publisher import Publisher
from riskfuse.schemas.errors import RiskfuseError

__all__ = ["Book", "Engine", "Event", "Gateway", "Order", "Publisher", "Quote", "RiskfuseError"]
