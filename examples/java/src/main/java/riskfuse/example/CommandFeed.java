package riskfuse.example;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import org.apache.avro.generic.GenericRecord;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;

/** Each command once and in order, the routes, and whether each partition is still being protected. */
final class CommandFeed implements AutoCloseable {
  private static final long SILENT_AFTER_NS = Duration.ofSeconds(3).toNanos(); // six heartbeats
  private static final long OLD_LAG_MAX = 50_000; // release 0.1.0 states only its lag

  private static final class Partition {
    long seq; // of the last command applied
    long beatSeq = Long.MAX_VALUE; // of the last heartbeat
    long beatAt;
    long heardAt = System.nanoTime() - SILENT_AFTER_NS;
    String fault; // the state in the last heartbeat, unless it was "protected"

    /** A heartbeat counts only once we have all the commands that were sent before it. */
    void match() {
      if (beatSeq <= seq) {
        heardAt = beatAt;
      }
    }
  }

  private final Kafka kafka;
  private final Routes routes;
  private final Blocks blocks;
  private final Wire commands;
  private final Wire heartbeats;
  private final Wire parked;
  private final KafkaConsumer<String, byte[]> consumer;
  private final List<Partition> partitions = new ArrayList<>();
  private long lookedAt;

  /** Returns once {@code routes} and {@code blocks} are up to date. */
  CommandFeed(Kafka kafka, Routes routes, Blocks blocks) {
    this.kafka = kafka;
    this.routes = routes;
    this.blocks = blocks;
    commands = new Wire(kafka, "command");
    heartbeats = new Wire(kafka, "heartbeat");
    parked = new Wire(kafka, "parked");
    consumer = kafka.consumer();
    consumer.partitionsFor(kafka.name("commands")).forEach(found -> partitions.add(new Partition()));
    if (partitions.isEmpty()) {
      throw new IllegalStateException("there is no " + kafka.name("commands") + "; run riskfuse init");
    }
    start();
  }

  private void start() {
    List<TopicPartition> history = new ArrayList<>(List.of(kafka.place("routes", 0)));
    List<TopicPartition> beats = new ArrayList<>();
    for (int number = 0; number < partitions.size(); number++) {
      history.add(kafka.place("commands", number));
      beats.add(kafka.place("heartbeats", number));
    }
    consumer.assign(history);
    consumer.seekToBeginning(history);
    for (int number = 0; number < partitions.size(); number++) {
      var list = BlockList.last(kafka, commands, number);
      if (list.isPresent()) {
        list.get().blocks().forEach(blocks::apply);
        partitions.get(number).seq = list.get().seq();
        consumer.seek(kafka.place("commands", number), list.get().offset());
      }
    }
    Kafka.readToEnd(consumer, record -> take(record, command -> {}));
    history.addAll(beats);
    consumer.assign(history);
    consumer.endOffsets(beats).forEach(consumer::seek); // an old heartbeat proves nothing
    lookedAt = System.nanoTime();
  }

  /** Gives each new command to {@code act}, with its block or unblock already applied. */
  void poll(Duration timeout, Consumer<GenericRecord> act) {
    consumer.poll(timeout).forEach(record -> take(record, act));
    lookedAt = System.nanoTime();
  }

  private void take(ConsumerRecord<String, byte[]> record, Consumer<GenericRecord> act) {
    Partition partition = partitions.get(record.partition());
    if (record.topic().equals(kafka.name("routes"))) {
      routes.take(record);
    } else if (record.topic().equals(kafka.name("commands"))) {
      commands.decode(record).ifPresent(command -> apply(record.partition(), command, act));
    } else {
      Wire wire = parked.isSchemaOf(record) ? parked : heartbeats;
      wire.decode(record).ifPresent(heartbeat -> note(partition, heartbeat));
    }
    partition.match();
  }

  private void apply(int number, GenericRecord command, Consumer<GenericRecord> act) {
    Partition partition = partitions.get(number);
    long seq = (long) command.get("seq");
    if (seq <= partition.seq) {
      return; // a repeat
    }
    if (seq != partition.seq + 1) {
      throw new IllegalStateException(
          "%s goes from seq %d to %d, so a block may be missing; run riskfuse verify"
              .formatted(kafka.place("commands", number), partition.seq, seq));
    }
    partition.seq = seq;
    if (!Wire.text(command, "type").equals("unknown")) {
      blocks.apply(command);
      act.accept(command);
    }
  }

  /** Dated by our last look: dated now, it could revive a worker that died while we were busy. */
  private void note(Partition partition, GenericRecord heartbeat) {
    partition.beatSeq = (long) heartbeat.get("seq");
    partition.beatAt = lookedAt;
    String state = Wire.text(heartbeat, "state");
    if (state == null) {
      state = (long) heartbeat.get("lag") > OLD_LAG_MAX ? "behind" : "protected";
    }
    partition.fault = state.equals("protected") ? null : state;
    if (partition.fault != null) { // so that only a later heartbeat can give the all clear
      partition.beatSeq = Long.MAX_VALUE;
      partition.heardAt = lookedAt - SILENT_AFTER_NS;
    }
  }

  /** Why this MPID's quotes are unprotected, or empty if they are protected. */
  Optional<String> whyUnprotected(String mpid) {
    Partition partition = partitions.get(routes.quotePartition(mpid, partitions.size()));
    if (System.nanoTime() - partition.heardAt < SILENT_AFTER_NS) {
      return Optional.empty();
    }
    return Optional.of(partition.fault == null ? "no heartbeat" : partition.fault);
  }

  @Override
  public void close() {
    consumer.close();
  }
}
