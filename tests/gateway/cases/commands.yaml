# What a command covers, and how repeats, aborts, unknown types and gaps are treated.
- start: {}
- enter: {MM1 SPY buy 10: 1, MM1 SPY sell 10: 2, MM1 QQQ buy 10: 3, MM2 SPY buy 10: 4}
- write:
    - command: {seq: 1, trigger_id: aborted, class: QQQ, as: aborted}
    - command: {seq: 1, trigger_id: a}
    - command: {seq: 2, trigger_id: a, type: cancel}
- expect:
    given: [block a, cancel a]
    blocked_by: {MM1 SPY buy 10: block a, MM1 SPY buy 0: null, MM1 QQQ buy 10: null, MM2 SPY buy 10: null}
    book: [MM1 QQQ buy 10, MM2 SPY buy 10]

# Blocks stack, and an unblock lifts only its own. A repeat does nothing.
- write:
    - command: {seq: 3, trigger_id: b, protection: ssp, class: null, market: simple, instrument: SPY260116C00600000, side: sell}
    - command: {seq: 4, trigger_id: a, type: unblock}
    - command: {seq: 1, trigger_id: a}
    - command: {seq: 4, trigger_id: a, type: unblock}
- expect:
    given: [block b, unblock a]
    blocked_by: {MM1 SPY buy 10: null, MM1 SPY sell 10: block b, MM1 QQQ sell 10: null}

# Each partition has its own seq. A block may list classes, or cover only other kinds of interest.
- write:
    - command: {partition: 1, seq: 1, trigger_id: c, mpid: MM2, protection: firm, class: null, classes: [IWM, SPX], admits: []}
    - command: {partition: 1, seq: 2, trigger_id: d, mpid: MM2, protection: rpm, class: null, covers: [day_order]}
    - command: {partition: 1, seq: 3, trigger_id: d, mpid: MM2, protection: rpm, class: null, covers: [day_order], type: cancel}
    - command: {partition: 1, seq: 4, trigger_id: e, mpid: MM2, protection: class, market: complex}
- expect:
    given: [block c, block d, cancel d, block e]
    blocked_by: {MM2 IWM buy 1: block c, MM2 IWM buy 0: block c, MM2 SPY buy 1: null, MM2 SPXW buy 1: null}
    book: [MM1 QQQ buy 10, MM2 SPY buy 10]
- write:
    - route: {type: root, name: SPXW, class: SPX}
- expect:
    blocked_by: {MM2 SPXW buy 1: block c}

# An unknown type is skipped and counted. An unknown protection's block is enforced.
- write:
    - command: {seq: 5, trigger_id: f, type: novel, as: later}
    - command: {seq: 6, trigger_id: g, protection: novel, class: DIA, as: later}
    - command: {seq: 7, trigger_id: b, type: unblock, as: confluent}
- expect:
    given: [block g, unblock b]
    blocked_by: {MM1 DIA buy 1: block g, MM1 SPY sell 10: null}

# A command that cannot be read leaves a gap, which stops the gateway after the commands before it.
- write:
    - command: {seq: 8, trigger_id: h}
    - command: {seq: 9, trigger_id: i, as: cut}
    - command: {seq: 10, trigger_id: j}
- expect: {given: [block h], error: goes from seq 8 to 10}
