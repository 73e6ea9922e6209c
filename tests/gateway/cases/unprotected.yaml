# A member is protected only by a new all clear, from its own partition, whose commands have been read.
- write:
    - heartbeat: {}
- start: {}
- write:
    - heartbeat: {partition: 1}
    - heartbeat: {as: aborted}
    - heartbeat: {seq: 1}
- expect:
    state: {MM1: "silent: no heartbeat has been seen", CEDAR: protected}
- write:
    - command: {seq: 1, trigger_id: a}
- expect:
    state: {MM1: protected}

# A fault counts at once, even ahead of the commands. The blocks stay in force.
- write:
    - heartbeat: {seq: 2, state: blind, since: 1, detail: an open transaction}
- expect:
    state: {MM1: "blind: an open transaction", CEDAR: protected}
    blocked_by: {MM1 SPY buy 1: block a}
- write:
    - parked: {detail: input is lost}
    - heartbeat: {seq: 2}
- expect:
    state: {MM1: "parked: input is lost"}

# An all clear that a fault has followed never counts.
- write:
    - heartbeat: {seq: 2, state: behind, since: 1, detail: a backlog}
- expect: {}
- write:
    - command: {seq: 2, trigger_id: a, type: unblock}
- expect:
    state: {MM1: "behind: a backlog"}

# Release 0.1.0 states only its lag, and a later release may have a new state.
- write:
    - heartbeat: {seq: 2, state: null, epoch: null, lag: 50000}
- expect:
    state: {MM1: protected}
- write:
    - heartbeat: {seq: 2, state: null, epoch: null, lag: 50001}
- expect:
    state: {MM1: behind}
- write:
    - heartbeat: {seq: 2, state: novel, since: 1, detail: a cause, as: later}
- expect:
    state: {MM1: "blind: novel: a cause"}

# The routes say whose partition it is.
- write:
    - route: {type: mpid, name: MM1, quote_key: CEDAR, order_key: CEDAR}
- expect:
    state: {MM1: protected}

# A heartbeat that lay unread is no sign of life.
- stop: {}
- start: {silent_after: 0.5}
- write:
    - heartbeat: {partition: 1}
- wait: 0.6
- expect:
    state: {CEDAR: "silent: no heartbeat for"}
