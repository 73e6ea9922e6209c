"""Questions put to a deployment's stored history: verify, status, replay, explain and export.

All read a `Moment`, which is either a broker's topics as they stood or an export of them.
"""
