"""A deliberately naive model of docs/rules.md, to compare the engine with.

It shares no code with the product. It keeps plain lists, adds up every window afresh in Fractions and
scans the whole book, so that it is slow and easy to believe.
"""

from tests.processors.model.model import Model

__all__ = ["Model"]
