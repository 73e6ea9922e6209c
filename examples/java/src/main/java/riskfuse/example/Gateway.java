package riskfuse.example;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.stream.IntStream;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import riskfuse.Command;
import riskfuse.CommandType;
import riskfuse.Heartbeat;
import riskfuse.Parked;
import riskfuse.Reject;
import riskfuse.RejectType;

/** Follows riskfuse's topics, and answers "may this quote enter?". Use it from one thread. */
final class Gateway implements AutoCloseable {
  final Routes routes = new Routes();
  private final Blocks blocks = new Blocks(routes);
  private final Kafka kafka;
  private final Wire wire;
  private final KafkaConsumer<String, byte[]> consumer;
  private final KafkaConsumer<String, byte[]> rejects; // or a flood of them would delay a block
  private final long[] seqs; // by partition, that of the last command applied
  private final List<Coverage> coverage;
  private long lookedAt;

  /** Returns with the routes and the blocks in force. */
  Gateway(Kafka kafka) {
    this.kafka = kafka;
    wire = new Wire(kafka);
    consumer = kafka.consumer();
    rejects = kafka.consumer();
    seqs = new long[consumer.partitionsFor(kafka.name("commands")).size()];
    if (seqs.length == 0) {
      throw new IllegalStateException("there is no " + kafka.name("commands") + "; run riskfuse init");
    }
    coverage = IntStream.range(0, seqs.length).mapToObj(number -> new Coverage()).toList();
    start();
  }

  private void start() {
    List<TopicPartition> followed = new ArrayList<>(places("commands"));
    followed.add(kafka.place("routes", 0));
    consumer.assign(followed);
    consumer.seekToBeginning(followed);
    for (TopicPartition place : places("commands")) {
      var list = LastList.read(kafka, wire, place.partition());
      if (list.isPresent()) {
        list.get().blocks().forEach(blocks::apply);
        seqs[place.partition()] = list.get().seq();
        consumer.seek(place, list.get().offset());
      }
    }
    Kafka.readToEnd(consumer, record -> take(record, command -> {}));
    followed.addAll(places("heartbeats"));
    consumer.assign(followed);
    consumer.endOffsets(places("heartbeats")).forEach(consumer::seek); // an old one proves nothing
    rejects.assign(places("rejects"));
    rejects.endOffsets(places("rejects")).forEach(rejects::seek);
    lookedAt = System.nanoTime();
  }

  private List<TopicPartition> places(String topic) {
    return IntStream.range(0, seqs.length).mapToObj(number -> kafka.place(topic, number)).toList();
  }

  /** Gives each new command, with its block or unblock already applied, and then each new reject. */
  void poll(Duration timeout, Consumer<Command> onCommand, Consumer<Reject> onReject) {
    consumer.poll(timeout).forEach(record -> take(record, onCommand));
    lookedAt = System.nanoTime();
    for (var record : rejects.poll(Duration.ZERO)) {
      if (wire.decode(record) instanceof Reject reject && reject.getType() == RejectType.reject) {
        onReject.accept(reject);
      }
    }
  }

  private void take(ConsumerRecord<String, byte[]> record, Consumer<Command> onCommand) {
    if (record.topic().equals(kafka.name("routes"))) {
      routes.take(record, wire);
      return;
    }
    int partition = record.partition();
    Object value = wire.decode(record);
    // A heartbeat is dated by our last look. Dated now, it could revive a worker that died since.
    if (value instanceof Heartbeat heartbeat) {
      coverage.get(partition).hear(heartbeat, lookedAt);
    } else if (value instanceof Parked parked) {
      coverage.get(partition).hear(parked, lookedAt);
    } else if (value instanceof Command command && command.getSeq() > seqs[partition]) {
      apply(partition, command, onCommand);
    }
    coverage.get(partition).reach(seqs[partition]);
  }

  private void apply(int partition, Command command, Consumer<Command> onCommand) {
    if (command.getSeq() != seqs[partition] + 1) {
      throw new IllegalStateException(
          "%s goes from seq %d to %d, so a block may be missing; run riskfuse verify"
              .formatted(kafka.place("commands", partition), seqs[partition], command.getSeq()));
    }
    seqs[partition]++;
    if (command.getType() != CommandType.unknown) {
      blocks.apply(command);
      onCommand.accept(command);
    }
  }

  /** The block that refuses this quote, if any does. */
  Optional<Command> blockedBy(Entry entry) {
    return blocks.refusing(entry);
  }

  /** For a cancel, whether to pull this quote. */
  boolean covers(Command command, Entry entry) {
    return blocks.lists(command, "covers", entry);
  }

  /** Why this MPID's quotes are unprotected, or empty if they are protected. */
  Optional<String> whyUnprotected(String mpid, Duration silentAfter) {
    return coverage.get(routes.quotePartition(mpid, seqs.length)).fault(silentAfter);
  }

  @Override
  public void close() {
    consumer.close();
    rejects.close();
  }
}
