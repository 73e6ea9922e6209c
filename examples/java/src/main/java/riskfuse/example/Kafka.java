package riskfuse.example;

import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.ExecutionException;
import java.util.function.Consumer;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.TopicDescription;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.ByteArraySerializer;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;

/** One deployment's topics, and clients with the settings that a gateway depends on. */
record Kafka(String prefix, Properties properties) {
  private static final Duration PATIENCE = Duration.ofSeconds(60);

  TopicPartition place(String topic, int partition) {
    return new TopicPartition(name(topic), partition);
  }

  String name(String topic) {
    return prefix + "." + topic;
  }

  /** It joins no group, as every gateway needs every command. */
  KafkaConsumer<String, byte[]> consumer() {
    var config = (Properties) properties.clone();
    // The default shows aborted commands, each with a seq that a real command will use again.
    config.put("isolation.level", "read_committed");
    config.put("auto.offset.reset", "none"); // a lost command must stop us, not be skipped
    config.put("allow.auto.create.topics", "false");
    config.putIfAbsent("fetch.max.wait.ms", "20");
    return new KafkaConsumer<>(config, new StringDeserializer(), new ByteArrayDeserializer());
  }

  /** Java's default partitioner is the one that the workers expect. */
  KafkaProducer<String, byte[]> producer() {
    var config = (Properties) properties.clone();
    config.put("enable.idempotence", "true");
    config.putIfAbsent("linger.ms", "0"); // a fill that waits here delays its block
    return new KafkaProducer<>(config, new StringSerializer(), new ByteArraySerializer());
  }

  /** The topics' partitions and ids, in the order given. */
  List<TopicDescription> describe(List<String> topics) {
    var names = topics.stream().map(this::name).toList();
    try (var admin = Admin.create(properties)) {
      var found = admin.describeTopics(names).allTopicNames().get();
      return names.stream().map(found::get).toList();
    } catch (ExecutionException | InterruptedException error) {
      throw new IllegalStateException("cannot find all of " + names + "; has riskfuse init been run?", error);
    }
  }

  /** Gives all of one partition's committed records to {@code take}. */
  void readAll(TopicPartition place, Consumer<ConsumerRecord<String, byte[]>> take) {
    try (var consumer = consumer()) {
      consumer.assign(List.of(place));
      consumer.seekToBeginning(List.of(place));
      readToEnd(consumer, take);
    }
  }

  /** Offsets have gaps and a log can end in a commit marker, so the end is told by position. */
  static void readToEnd(
      KafkaConsumer<String, byte[]> consumer, Consumer<ConsumerRecord<String, byte[]>> take) {
    Map<TopicPartition, Long> ends = consumer.endOffsets(consumer.assignment());
    Instant deadline = Instant.now().plus(PATIENCE);
    while (ends.keySet().stream().anyMatch(place -> consumer.position(place) < ends.get(place))) {
      if (Instant.now().isAfter(deadline)) {
        throw new IllegalStateException("could not read to the end of " + ends.keySet());
      }
      consumer.poll(Duration.ofMillis(20)).forEach(take);
    }
  }
}
