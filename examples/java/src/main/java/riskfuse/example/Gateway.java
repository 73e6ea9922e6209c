package riskfuse.example;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.Predicate;
import java.util.stream.IntStream;
import org.apache.avro.generic.GenericRecord;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import riskfuse.Command;
import riskfuse.CommandType;
import riskfuse.Heartbeat;
import riskfuse.Hold;
import riskfuse.Parked;
import riskfuse.Reject;
import riskfuse.RejectType;

/** Follows riskfuse's topics, and says what may enter. Use it from one thread, and close it if it throws. */
final class Gateway implements AutoCloseable {
  private static final Duration PAUSE = Duration.ofMillis(500);

  final Routes routes = new Routes();
  private final Blocks blocks = new Blocks(routes);
  private final List<Partition> partitions;
  private final Kafka kafka;
  private final Wire wire;
  private final boolean followsHolds;
  private final String origin;
  private final KafkaConsumer<String, byte[]> consumer;
  private final KafkaConsumer<String, byte[]> rejects; // or a flood of them would delay a block
  private long lookedAt;

  Gateway(Kafka kafka, boolean followsHolds) {
    this.kafka = kafka;
    this.followsHolds = followsHolds;
    var needed = followsHolds ? List.of("commands", "rejects", "holds") : List.of("commands", "rejects");
    var topics = kafka.describe(needed);
    origin = kafka.prefix() + " " + topics.get(0).topicId() + " " + topics.get(1).topicId();
    partitions = topics.get(0).partitions().stream().map(each -> new Partition()).toList();
    wire = new Wire(kafka);
    consumer = kafka.consumer();
    rejects = kafka.consumer();
  }

  /** Reads the routes and the blocks in force. With a position, it gives every command since then. */
  void start(Position position, Consumer<Command> onCommand) {
    List<TopicPartition> followed = new ArrayList<>(places("commands"));
    followed.add(kafka.place("routes", 0));
    consumer.assign(followed);
    consumer.seekToBeginning(followed);
    for (TopicPartition place : places("commands")) {
      var list = LastList.read(kafka, wire, place.partition());
      if (list.isPresent()) {
        list.get().blocks().forEach(blocks::apply);
        partitions.get(place.partition()).reach(list.get().seq());
        consumer.seek(place, list.get().offset());
      }
    }
    Kafka.readToEnd(consumer, record -> take(record, command -> {}));
    rejects.assign(places("rejects"));
    rejects.endOffsets(places("rejects")).forEach(rejects::seek);
    if (position != null) {
      resume(position, onCommand);
    }
    List<TopicPartition> fromNow = new ArrayList<>(places("heartbeats")); // an old one proves nothing
    fromNow.addAll(followsHolds ? places("holds") : List.of());
    followed.addAll(fromNow);
    consumer.assign(followed);
    consumer.endOffsets(fromNow).forEach(consumer::seek);
    lookedAt = System.nanoTime();
  }

  /** Goes back for the commands that the caller missed, which the blocks take in already. */
  private void resume(Position position, Consumer<Command> onCommand) {
    if (!position.origin().equals(origin) || position.partitions().size() != partitions.size()) {
      throw Position.unusable("it belongs to another deployment, or its topics were recreated");
    }
    long[] seqs = new long[partitions.size()];
    for (int number = 0; number < seqs.length; number++) {
      var progress = position.partitions().get(number);
      seqs[number] = progress.seq();
      rewind(consumer, kafka.place("commands", number), progress.commands());
      rewind(rejects, kafka.place("rejects", number), progress.rejects());
    }
    Kafka.readToEnd(
        consumer,
        record -> {
          take(record, command -> {}); // it may be newer than the start
          int number = record.partition();
          if (wire.decode(record) instanceof Command command && isNext(record, command, seqs[number])) {
            seqs[number]++;
            give(command, onCommand);
          }
        });
    if (IntStream.range(0, seqs.length).anyMatch(number -> seqs[number] != partitions.get(number).seq())) {
      throw Position.unusable("its seq does not lead to that of the last command");
    }
  }

  private static void rewind(KafkaConsumer<?, ?> consumer, TopicPartition place, long offset) {
    if (offset < consumer.beginningOffsets(List.of(place)).get(place)) {
      throw Position.unusable("retention has passed it, at offset " + offset + " of " + place);
    }
    if (offset > consumer.position(place)) {
      throw Position.unusable("it is at offset " + offset + ", past the end of " + place);
    }
    consumer.seek(place, offset);
  }

  private List<TopicPartition> places(String topic) {
    return IntStream.range(0, partitions.size()).mapToObj(number -> kafka.place(topic, number)).toList();
  }

  /** Gives each new command, with its block or unblock already applied, and then each new reject. */
  void poll(Duration timeout, Consumer<Command> onCommand, Consumer<Reject> onReject) {
    // Java's consumer fetches only while it is polled, so after a pause an old heartbeat could look new.
    if (System.nanoTime() - lookedAt > PAUSE.toNanos()) {
      Kafka.readToEnd(consumer, record -> take(record, onCommand));
    }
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
    Partition partition = partitions.get(record.partition());
    Object value = wire.decode(record);
    if (record.topic().equals(kafka.name("commands"))) {
      if (value instanceof Command command && isNext(record, command, partition.seq())) {
        partition.reach(command.getSeq());
        blocks.apply(command);
        give(command, onCommand);
      }
    } else if (value instanceof Hold hold) {
      partition.take(hold);
    } else if (value instanceof Heartbeat heartbeat) {
      partition.take(heartbeat, lookedAt); // dated now, it could revive a worker that has died since
    } else if (value instanceof Parked parked) {
      partition.take(parked, lookedAt);
    }
  }

  /** False for a repeat. */
  private static boolean isNext(ConsumerRecord<?, ?> record, Command command, long seq) {
    if (command.getSeq() > seq + 1) {
      throw new IllegalStateException(
          "%s[%d] goes from seq %d to %d, so a block may be missing; run riskfuse verify"
              .formatted(record.topic(), record.partition(), seq, command.getSeq()));
    }
    return command.getSeq() > seq;
  }

  private static void give(Command command, Consumer<Command> onCommand) {
    if (command.getType() != CommandType.unknown) {
      onCommand.accept(command);
    }
  }

  /** To store with the book, between two polls. */
  Position position() {
    List<Position.Progress> progress = new ArrayList<>();
    for (int number = 0; number < partitions.size(); number++) {
      long command = consumer.position(kafka.place("commands", number));
      long reject = rejects.position(kafka.place("rejects", number));
      progress.add(new Position.Progress(partitions.get(number).seq(), command, reject));
    }
    return new Position(origin, progress);
  }

  /** The block, or else the hold, that refuses this quote. */
  Optional<GenericRecord> blockedBy(Entry entry) {
    return blocks.refusing(entry).or(() -> firstHold(hold -> blocks.refuses(hold, entry)));
  }

  /** The hold that keeps this resting quote from trading. A hold never cancels it. */
  Optional<Hold> suspendedBy(Entry entry) {
    return firstHold(hold -> blocks.lists(hold, "suspends", entry));
  }

  /** A hold lasts for one commit, so there are few to look through. */
  private Optional<Hold> firstHold(Predicate<Hold> wanted) {
    return partitions.stream().flatMap(each -> each.holds.stream()).filter(wanted).findFirst();
  }

  /** For a cancel, whether to pull this quote. */
  boolean covers(Command command, Entry entry) {
    return blocks.lists(command, "covers", entry);
  }

  /** Why this MPID's quotes are unprotected, or empty if they are protected. */
  Optional<String> whyUnprotected(String mpid, Duration silentAfter) {
    return partitions.get(routes.quotePartition(mpid, partitions.size())).fault(silentAfter);
  }

  @Override
  public void close() {
    consumer.close();
    rejects.close();
  }
}
