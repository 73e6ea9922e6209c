# A gateway starts from the last list, if it is whole, and reads the commands from the list's offset.
- write:
    - command: {seq: 1, trigger_id: before, class: DIA}
    - command: {seq: 3, trigger_id: listed, type: unblock}
    - command: {seq: 4, trigger_id: after, class: IWM}
    - block_list: {seq: 1, offset: 0, blocks: [{seq: 1, trigger_id: older, class: GLD}]}
    - block_list: {part: 1, parts: 2, seq: 2, offset: 1, blocks: [{seq: 1, trigger_id: listed}]}
    - block_list: {part: 2, parts: 2, seq: 2, offset: 1, blocks: [{seq: 2, trigger_id: second, class: QQQ}]}
    # Partition 1's list lacks its first part, so all of its commands are read.
    - command: {partition: 1, seq: 1, trigger_id: read, mpid: MM2}
    - block_list: {partition: 1, part: 2, parts: 2, seq: 1, offset: 1, blocks: [{seq: 1, trigger_id: partial, mpid: MM3}]}
- start: {}
- expect:
    given: []
    blocked_by:
      MM1 DIA buy 1: null
      MM1 GLD buy 1: null
      MM1 SPY buy 1: null
      MM1 QQQ buy 1: block second
      MM1 IWM buy 1: block after
      MM2 SPY buy 1: block read
      MM3 SPY buy 1: null
