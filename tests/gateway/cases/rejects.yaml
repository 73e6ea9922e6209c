# A reject takes out the quote that was entered at its ts, and no other.
- write:
    - reject: {ts: 30, trigger_id: before the start, side: sell}
- start: {}
- enter: {MM1 SPY buy 10: 20, MM1 SPY sell 10: 30, MM1 QQQ buy 10: 20, MM2 SPY buy 10: 20}
- write:
    - reject: {ts: 10, trigger_id: an earlier quote}
    - reject: {ts: 20, trigger_id: an order, source: order, kind: regular}
    - reject: {ts: 20, trigger_id: an eQuote, kind: ioc}
    - reject: {ts: 20, trigger_id: an unknown type, type: novel, as: later}
    - reject: {ts: 20, trigger_id: aborted, as: aborted}
    - reject: {ts: 20, trigger_id: nothing resting, mpid: MM3}
- expect:
    given: [reject an earlier quote, reject an order, reject an eQuote, reject nothing resting]
    book: [MM1 SPY buy 10, MM1 SPY sell 10, MM1 QQQ buy 10, MM2 SPY buy 10]
- write:
    - reject: {ts: 20, trigger_id: a}
- expect:
    given: [reject a]
    book: [MM1 SPY sell 10, MM1 QQQ buy 10, MM2 SPY buy 10]
    blocked_by: {MM1 SPY buy 10: null}
