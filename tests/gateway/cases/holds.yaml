# A hold refuses and suspends, cancels nothing, and ends when the committed commands take over.
- write:
    - hold: {epoch: 1, seq: 90, trigger_id: before the start, class: DIA}
- start: {holds: true}
- enter: {MM1 SPY buy 10: 1, MM1 QQQ buy 10: 2}
- write:
    - hold: {epoch: 1, seq: 2, trigger_id: a}
    - hold: {epoch: 1, seq: 2, trigger_id: a}
    - hold: {epoch: 1, seq: 3, trigger_id: b, class: QQQ, suspends: []}
- expect:
    given: []
    blocked_by: {MM1 SPY buy 1: hold a, MM1 SPY buy 0: null, MM1 QQQ buy 1: hold b, MM1 DIA buy 1: null, MM2 SPY buy 1: null}
    suspended_by: {MM1 SPY buy 10: hold a, MM1 QQQ buy 10: null}
    book: [MM1 SPY buy 10, MM1 QQQ buy 10]

# It lasts until the cancel, so that nothing trades in between. Another partition's seq does not end it.
- write:
    - command: {partition: 1, seq: 1, trigger_id: x, mpid: MM2, type: cancel}
    - command: {partition: 1, seq: 2, trigger_id: x, mpid: MM2, type: cancel}
    - command: {seq: 1, trigger_id: a}
- expect:
    blocked_by: {MM1 SPY buy 1: block a}
    suspended_by: {MM1 SPY buy 10: hold a}
- write:
    - command: {seq: 2, trigger_id: a, type: cancel}
- expect:
    suspended_by: {MM1 SPY buy 10: null}
    blocked_by: {MM1 QQQ buy 1: hold b}
    book: [MM1 QQQ buy 10]

# A hold that comes after its commands is ignored.
- write:
    - hold: {epoch: 1, seq: 2, trigger_id: late, class: IWM}
- expect:
    blocked_by: {MM1 IWM buy 1: null}

# The worker of epoch 1 dies before it commits b. Only the next worker's all clear ends that hold.
- write:
    - heartbeat: {epoch: 1, seq: 2}
    - heartbeat: {epoch: 5, seq: 2, state: behind}
    - parked: {detail: a fault}
    - heartbeat: {partition: 1, epoch: 9}
    - hold: {epoch: 5, seq: 4, trigger_id: c, class: GLD}
- expect:
    blocked_by: {MM1 QQQ buy 1: hold b, MM1 GLD buy 1: hold c}
- write:
    - heartbeat: {epoch: 5, seq: 2}
- expect:
    blocked_by: {MM1 QQQ buy 1: null, MM1 GLD buy 1: hold c}
    book: [MM1 QQQ buy 10]

# A frozen worker wakes, and its hold is ignored.
- write:
    - hold: {epoch: 1, seq: 7, trigger_id: stale, class: IWM}
- expect:
    blocked_by: {MM1 IWM buy 1: null}

# An all clear ends no hold until the commands before it have been read.
- write:
    - heartbeat: {epoch: 6, seq: 3}
- expect:
    blocked_by: {MM1 GLD buy 1: hold c}
- write:
    - command: {seq: 3, trigger_id: a, type: unblock}
- expect:
    blocked_by: {MM1 GLD buy 1: null}

# A worker of release 0.1.0 has no epoch, and ends every hold until a later worker's all clear.
- write:
    - hold: {epoch: 6, seq: 5, trigger_id: d}
- expect:
    blocked_by: {MM1 SPY buy 1: hold d}
- write:
    - heartbeat: {epoch: null, state: null, seq: 3}
- expect:
    blocked_by: {MM1 SPY buy 1: null}
- write:
    - heartbeat: {epoch: 7, seq: 3}
- expect: {}
- write:
    - hold: {epoch: 7, seq: 5, trigger_id: e}
- expect:
    blocked_by: {MM1 SPY buy 1: hold e}
