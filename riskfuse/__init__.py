"""MIAX-style options risk protections as a Kafka stream processor.

These names are the whole public Python API. Every module inside this package is private, and may
change in any release.
"""

from riskfuse._gateway.book import Book
from riskfuse._gateway.entries import Order, Quote
from riskfuse._gateway.gateway import Gateway
from riskfuse.schemas.errors import RiskfuseError

__all__ = ["Book", "Gateway", "Order", "Quote", "RiskfuseError"]
