package riskfuse.example;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import riskfuse.FillSource;
import riskfuse.Reject;

/** The resting quotes, each with the ts under which it was published. */
final class Book {
  private record Resting(Entry entry, long ts) {}

  /** By MPID, so that a cancel looks at no other member's quotes, and then by option and side. */
  private final Map<String, Map<String, Resting>> quotes = new HashMap<>();

  /** A Standard quote replaces the last on its side, and a size of 0 withdraws it. */
  void enter(Entry entry, long ts) {
    if (entry.size() == 0) {
      of(entry.mpid()).remove(keyOf(entry));
    } else {
      of(entry.mpid()).put(keyOf(entry), new Resting(entry, ts));
    }
  }

  /** Gives a resting quote the size that a fill left. */
  void fill(Entry rest) {
    Resting resting = of(rest.mpid()).get(keyOf(rest));
    if (resting != null) {
      enter(rest, resting.ts());
    }
  }

  /** Removes the MPID's quotes that a cancel covers, and returns them. */
  List<Entry> cancel(String mpid, Predicate<Entry> covered) {
    var pulled = of(mpid).values().stream().map(Resting::entry).filter(covered).toList();
    pulled.forEach(entry -> of(mpid).remove(keyOf(entry)));
    return pulled;
  }

  /** Removes the quote that was entered at the reject's ts, but never a later one, and returns it. */
  List<Entry> reject(Reject reject) {
    String key = reject.getInstrument() + " " + reject.getSide();
    Resting resting = of(reject.getMpid()).get(key);
    if (reject.getSource() != FillSource.quote || resting == null || resting.ts() != reject.getTs()) {
      return List.of();
    }
    return List.of(of(reject.getMpid()).remove(key).entry());
  }

  List<Entry> entries() {
    List<Entry> entries = new ArrayList<>();
    quotes.values().forEach(ofMpid -> ofMpid.values().forEach(each -> entries.add(each.entry())));
    return entries;
  }

  private Map<String, Resting> of(String mpid) {
    return quotes.computeIfAbsent(mpid, absent -> new LinkedHashMap<>());
  }

  private static String keyOf(Entry entry) {
    return entry.instrument() + " " + entry.side();
  }
}
