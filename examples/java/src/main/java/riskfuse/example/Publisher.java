package riskfuse.example;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.List;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import riskfuse.Execution;
import riskfuse.Quote;
import riskfuse.QuoteSide;

/** Reports quotes and their fills. A generated class's toByteBuffer writes the framing too. */
final class Publisher implements AutoCloseable {
  private final Kafka kafka;
  private final Routes routes;
  private final KafkaProducer<String, byte[]> producer;
  private long lastTs;
  private volatile Exception failure;

  Publisher(Kafka kafka, Routes routes) {
    this.kafka = kafka;
    this.routes = routes;
    producer = kafka.producer();
    producer.partitionsFor(kafka.name("quotes")); // or the first record would wait for this
    producer.partitionsFor(kafka.name("executions"));
  }

  /** Returns the quote's ts, which a reject of it will carry. */
  long quote(Entry entry) throws IOException {
    var side = QuoteSide.newBuilder().setInstrument(entry.instrument()).setSide(entry.side());
    var sides = List.of(side.setSize(entry.size()).build());
    var quote = Quote.newBuilder().setTs(nextTs()).setMpid(entry.mpid()).setSides(sides).build();
    send("quotes", entry.mpid(), quote.toByteBuffer());
    return quote.getTs();
  }

  /** With size and leaves, the decision is right even if the fill overtakes its quote. */
  void fill(Entry entry, String id, int qty, int leaves) throws IOException {
    var fill = Execution.newBuilder().setTs(nextTs()).setMpid(entry.mpid()).setId(id);
    fill.setInstrument(entry.instrument()).setSide(entry.side()).setSize(entry.size());
    send("executions", entry.mpid(), fill.setQty(qty).setLeaves(leaves).build().toByteBuffer());
  }

  /** Never the same twice, so that a reject names one quote. */
  private long nextTs() {
    lastTs = Math.max(lastTs + 1, ChronoUnit.NANOS.between(Instant.EPOCH, Instant.now()));
    return lastTs;
  }

  private void send(String topic, String mpid, ByteBuffer value) {
    var record = new ProducerRecord<>(kafka.name(topic), routes.quoteKey(mpid), Wire.bytesOf(value));
    producer.send(record, (stored, error) -> failure = failure == null ? error : failure);
  }

  /** An event that was lost is never counted, so that must not pass quietly. */
  void check() {
    if (failure != null) {
      throw new IllegalStateException("an event was not stored: " + failure.getMessage(), failure);
    }
  }

  @Override
  public void close() {
    producer.close();
    check();
  }
}
