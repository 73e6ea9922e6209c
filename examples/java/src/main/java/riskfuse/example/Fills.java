package riskfuse.example;

import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;

/** Reports the fills of quotes. */
final class Fills implements AutoCloseable {
  private final String topic;
  private final Routes routes;
  private final Wire wire;
  private final KafkaProducer<String, byte[]> producer;
  private volatile Exception failure;

  Fills(Kafka kafka, Routes routes) {
    this.routes = routes;
    topic = kafka.name("executions");
    wire = new Wire(kafka, "execution");
    producer = kafka.producer();
    producer.partitionsFor(topic); // or the first fill would wait for this
  }

  /** With size and leaves, the decision is right even if the fill overtakes its quote. */
  void send(String id, Quote quote, int qty, int leaves) {
    Map<String, Object> fill =
        Map.of(
            "ts", ChronoUnit.NANOS.between(Instant.EPOCH, Instant.now()),
            "mpid", quote.mpid(),
            "id", id,
            "instrument", quote.instrument(),
            "side", quote.side(),
            "qty", qty,
            "size", quote.size(),
            "leaves", leaves);
    var record = new ProducerRecord<>(topic, routes.quoteKey(quote.mpid()), wire.encode(fill));
    producer.send(record, (stored, error) -> failure = failure == null ? error : failure);
  }

  /** A fill that was lost is never counted, so that must not pass quietly. */
  void check() {
    if (failure != null) {
      throw new IllegalStateException("a fill was not stored: " + failure.getMessage(), failure);
    }
  }

  @Override
  public void close() {
    producer.close();
    check();
  }
}
