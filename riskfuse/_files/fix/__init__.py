"""Reads FIX logs.

One message is not one event. An order may appear in a log three times (sent, resent and acknowledged) and
once more in a drop copy, and a fill cannot be read without its order. So `logs` first records every message
of every log in a `ledger`, `stray_legs` finds the strategy of each leg that does not name it, and `events`
then turns the ledger's entries into events in order of time.
"""
