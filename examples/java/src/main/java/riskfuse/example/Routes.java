package riskfuse.example;

import static java.nio.charset.StandardCharsets.UTF_8;
import static riskfuse.example.Wire.text;

import java.util.HashMap;
import java.util.Map;
import org.apache.avro.generic.GenericRecord;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.common.utils.Utils;

/** The routes topic. A name that is not there is its own key, and a root its own class. */
final class Routes {
  private final Map<String, GenericRecord> routes = new HashMap<>();
  private final Wire wire;

  Routes(Kafka kafka) {
    wire = new Wire(kafka, "route");
  }

  void take(ConsumerRecord<String, byte[]> record) {
    if (record.value() == null) {
      routes.remove(record.key());
    } else {
      wire.decode(record).ifPresent(route -> routes.put(record.key(), route));
    }
  }

  /** The key of quotes, MEO orders and their fills. Other orders and their fills take order_key. */
  String quoteKey(String mpid) {
    return lookUp("mpid", mpid, "quote_key");
  }

  /** The partition whose heartbeats say that this MPID's quotes are protected. */
  int quotePartition(String mpid, int partitions) {
    return Utils.toPositive(Utils.murmur2(quoteKey(mpid).getBytes(UTF_8))) % partitions;
  }

  String classOf(String root) {
    return lookUp("root", root, "class");
  }

  private String lookUp(String type, String name, String field) {
    GenericRecord route = routes.get(type + ":" + name);
    return route == null ? name : text(route, field);
  }
}
