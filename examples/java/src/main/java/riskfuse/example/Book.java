package riskfuse.example;

import static java.nio.file.StandardCopyOption.ATOMIC_MOVE;
import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.StandardOpenOption.SYNC;
import static java.nio.file.StandardOpenOption.TRUNCATE_EXISTING;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import java.util.stream.Stream;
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
    if (!reject.getKind().equals("standard") || resting == null || resting.ts() != reject.getTs()) {
      return List.of();
    }
    return List.of(of(reject.getMpid()).remove(key).entry());
  }

  List<Entry> entries() {
    return all().map(Resting::entry).toList();
  }

  /** The book and its position must be stored as one, or a restart would miss or repeat a cancel. */
  void save(Path file, Position position) throws IOException {
    List<String> lines = new ArrayList<>(List.of(position.toString()));
    all().forEach(resting -> lines.add(resting.ts() + " " + resting.entry()));
    Path draft = file.resolveSibling(file.getFileName() + ".new");
    Files.move(Files.write(draft, lines, CREATE, TRUNCATE_EXISTING, SYNC), file, ATOMIC_MOVE);
  }

  /** Enters the quotes that {@link #save} stored, and returns their position. */
  Position load(Path file) throws IOException {
    List<String> lines = Files.readAllLines(file);
    Position position = Position.parse(lines.isEmpty() ? "" : lines.get(0));
    for (int number = 1; number < lines.size(); number++) {
      String[] words = lines.get(number).split(" ");
      try {
        enter(Entry.parse(words, 1), Long.parseLong(words[0]));
      } catch (IllegalArgumentException | IndexOutOfBoundsException error) {
        throw new IOException(file + ", line " + (number + 1) + ": not TS MPID OPTION SIDE SIZE", error);
      }
    }
    return position;
  }

  private Stream<Resting> all() {
    return quotes.values().stream().flatMap(ofMpid -> ofMpid.values().stream());
  }

  private Map<String, Resting> of(String mpid) {
    return quotes.computeIfAbsent(mpid, absent -> new LinkedHashMap<>());
  }

  private static String keyOf(Entry entry) {
    return entry.instrument() + " " + entry.side();
  }
}
