"""MIAX-style options risk protections as a Kafka stream processor.

These names are the whole public Python API. Every module inside this package is private, and may
change in any release.
"""

from riskfuse._gateway import Gateway
from riskfuse._gateway_entries import Order, Quote
from riskfuse.schemas.errors import RiskfuseError

__all__ = ["Gateway", "Order", "Quote", "RiskfuseError"]
