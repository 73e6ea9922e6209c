"""FIX logs.

One message is not one event. An order may stand in a log three times (sent, sent again, acknowledged) and
in a drop copy once more, and a fill means little without its order. So `logs` first files every message
of every log in a `ledger`, and then reads the ledger in order of time.
"""
