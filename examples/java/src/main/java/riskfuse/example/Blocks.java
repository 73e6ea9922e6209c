package riskfuse.example;

import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.apache.avro.generic.GenericRecord;
import riskfuse.Command;
import riskfuse.Market;

/** The blocks in force. It knows no rule and no protection: each command says what it covers. */
final class Blocks {
  /** By MPID, then by trigger_id. Blocks stack, and an unblock lifts only its own. */
  private final Map<String, Map<String, Command>> blocks = new HashMap<>();

  private final Routes routes;

  Blocks(Routes routes) {
    this.routes = routes;
  }

  void apply(Command command) {
    var ofMpid = blocks.computeIfAbsent(command.getMpid(), mpid -> new LinkedHashMap<>());
    switch (command.getType()) {
      case block -> ofMpid.put(command.getTriggerId(), command);
      case unblock -> ofMpid.remove(command.getTriggerId());
      default -> {}
    }
  }

  Optional<GenericRecord> refusing(Entry entry) {
    return blocks.getOrDefault(entry.mpid(), Map.of()).values().stream()
        .filter(block -> refuses(block, entry))
        .map(GenericRecord.class::cast)
        .findFirst();
  }

  /** For a block or a hold, which have the same fields. */
  boolean refuses(GenericRecord block, Entry entry) {
    return lists(block, "covers", entry) && !(entry.size() == 0 && has(block, "admits", "withdrawal"));
  }

  /** Whether the entry is in the record's scope, and its kind of interest is in this field. */
  boolean lists(GenericRecord record, String field, Entry entry) {
    String optionClass = routes.classOf(entry.root());
    return matches(record, "mpid", entry.mpid())
        && matches(record, "class", optionClass)
        && matches(record, "market", Market.simple)
        && matches(record, "instrument", entry.instrument())
        && matches(record, "side", entry.side())
        && (record.get("classes") == null || has(record, "classes", optionClass))
        && has(record, field, "standard_quote");
  }

  private static boolean matches(GenericRecord record, String field, Object value) {
    return record.get(field) == null || record.get(field).equals(value);
  }

  private static boolean has(GenericRecord record, String field, String value) {
    return record.get(field) instanceof List<?> items && items.contains(value);
  }
}
