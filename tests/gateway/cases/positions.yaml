# A restart from a position gives each command and reject that was missed, once.
- start: {}
- enter: {MM1 SPY buy 10: 1, MM1 QQQ buy 10: 2, MM1 IWM buy 10: 3}
- write:
    - command: {seq: 1, trigger_id: a, class: DIA}
    - command: {seq: 2, trigger_id: a, class: DIA, type: cancel}
    - reject: {ts: 99, trigger_id: a}
- expect: {given: [block a, cancel a, reject a]}
- stop: {}

# A block comes and goes, and a list that no longer has it is written. Its cancel must still be given.
- write:
    - command: {seq: 2, trigger_id: a, class: DIA, type: cancel}
    - command: {seq: 3, trigger_id: b, class: QQQ}
    - command: {seq: 4, trigger_id: b, class: QQQ, type: cancel}
    - command: {seq: 5, trigger_id: b, class: QQQ, type: unblock}
    - block_list: {seq: 5, offset: 6, blocks: [{seq: 1, trigger_id: a, class: DIA}]}
    - reject: {ts: 1, trigger_id: c}
- start: {position: stored}
- expect:
    given: [block b, cancel b, unblock b, reject c]
    blocked_by: {MM1 DIA buy 1: block a, MM1 QQQ buy 1: null}
    book: [MM1 IWM buy 10]
- stop: {}

# Retention may remove what has been acted on, but nothing after the position.
- trim: rejects
- start: {position: stored}
- write:
    - reject: {ts: 99, trigger_id: d}
- expect: {given: [reject d]}
- stop: {}
- write:
    - reject: {ts: 3, trigger_id: lost}
- trim: rejects
- start: {position: stored}
- expect: {error: retention has passed it}
- start: {position: damaged}
- expect: {error: cut short or changed}
