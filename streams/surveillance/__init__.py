"""Surveillance: Faust agents turn committed decisions into tables, and every console mirrors those tables.

    triggers ─┐          ┌─► cases, leaks, requests ───────────┐
    commands ─┼─► agents ┤                                     ├─► changelogs ─► each console's view
     notices ─┘          └─► by-subject ─► tallies, alerts ────┘

Consoles share the agents' work by partition. Each reads every changelog, so each gives complete answers and
none ever calls another.

Faust delivers at least once, and interleaves its topics in fetch order. So every row is a set of facts
named by decision id: applying a decision twice, or in another order, leaves the same row.
"""
