"""Surveillance: Faust agents turn committed decisions into rows of history, which every console reads.

    triggers ─┐           ┌────────────────────────────────────┐
    commands ─┼─► agents ─┤                                    ├─► history ─┐
     notices ─┘           └─► by-subject ─► repeats, storms ───┘            ├─► each console's view
    blocks, commands, settings, heartbeats, usage ──────────────────────────┘

Consoles share the agents' work by partition. Each reads all the history, so each gives complete answers and
none ever calls another. The blocks in force are read as a gateway reads them, without the agents.

Faust delivers at least once, and interleaves its topics in fetch order. So every row is a set of facts
named by decision id: adding a row twice, or in another order, leaves the same history.
"""
