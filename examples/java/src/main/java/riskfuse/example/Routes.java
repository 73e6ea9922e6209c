package riskfuse.example;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.HashMap;
import java.util.Map;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.common.utils.Utils;
import riskfuse.Route;

/** The routes topic. A name that is not there is its own key, and a root its own class. */
final class Routes {
  private final Map<String, Route> routes = new HashMap<>();

  void take(ConsumerRecord<String, byte[]> record, Wire wire) {
    if (record.value() == null) {
      routes.remove(record.key());
    } else if (wire.decode(record) instanceof Route route) {
      routes.put(record.key(), route);
    }
  }

  /** The key of quotes, MEO orders and their fills. Other orders and their fills take order_key. */
  String quoteKey(String mpid) {
    Route route = routes.get("mpid:" + mpid);
    return route == null ? mpid : route.getQuoteKey();
  }

  /** The partition whose heartbeats say that this MPID's quotes are protected. */
  int quotePartition(String mpid, int partitions) {
    return Utils.toPositive(Utils.murmur2(quoteKey(mpid).getBytes(UTF_8))) % partitions;
  }

  String classOf(String root) {
    Route route = routes.get("root:" + root);
    return route == null ? root : route.getClass$();
  }
}
