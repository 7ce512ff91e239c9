"""Assign rows to clusters at least cost, with given sizes or under a fairness bound."""

from hfdp.assignment._rectangle import rectangle_loop
from hfdp.assignment._transport import transport

__all__ = ["rectangle_loop", "transport"]
