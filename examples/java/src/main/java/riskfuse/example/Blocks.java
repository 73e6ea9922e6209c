package riskfuse.example;

import static riskfuse.example.Wire.text;

import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.apache.avro.generic.GenericRecord;

/** The blocks in force. It knows no rule and no protection: each command says what it covers. */
final class Blocks {
  /** By MPID, then by trigger_id. Blocks stack, and an unblock lifts only its own. */
  private final Map<String, Map<String, GenericRecord>> blocks = new HashMap<>();

  private final Routes routes;

  Blocks(Routes routes) {
    this.routes = routes;
  }

  void apply(GenericRecord command) {
    var ofMpid = blocks.computeIfAbsent(text(command, "mpid"), mpid -> new LinkedHashMap<>());
    switch (text(command, "type")) {
      case "block" -> ofMpid.put(text(command, "trigger_id"), command);
      case "unblock" -> ofMpid.remove(text(command, "trigger_id"));
      default -> {}
    }
  }

  Optional<GenericRecord> blocking(Quote quote) {
    return blocks.getOrDefault(quote.mpid(), Map.of()).values().stream()
        .filter(block -> covers(block, quote))
        .filter(block -> !(quote.size() == 0 && lists(block, "admits", "withdrawal")))
        .findFirst();
  }

  /** For a cancel, this says whether to pull the quote. */
  boolean covers(GenericRecord command, Quote quote) {
    String optionClass = routes.classOf(quote.root());
    return matches(command, "mpid", quote.mpid())
        && matches(command, "class", optionClass)
        && matches(command, "market", "simple")
        && matches(command, "instrument", quote.instrument())
        && matches(command, "side", quote.side())
        && (command.get("classes") == null || lists(command, "classes", optionClass))
        && lists(command, "covers", "standard_quote");
  }

  private static boolean matches(GenericRecord command, String field, String value) {
    return command.get(field) == null || text(command, field).equals(value);
  }

  private static boolean lists(GenericRecord command, String field, String value) {
    return command.get(field) instanceof List<?> items
        && items.stream().map(Object::toString).anyMatch(value::equals);
  }
}
