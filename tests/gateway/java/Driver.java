package riskfuse.example;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.Scanner;
import org.apache.avro.generic.GenericRecord;
import org.apache.kafka.clients.consumer.ConsumerInterceptor;
import org.apache.kafka.clients.consumer.ConsumerRecords;
import org.apache.kafka.clients.consumer.OffsetAndMetadata;
import org.apache.kafka.common.TopicPartition;
import riskfuse.Command;
import riskfuse.CommandType;
import riskfuse.Hold;
import riskfuse.Reject;

/** Lets protocol.py call the example's Gateway and Book: one JSON list a call, and one object an answer. */
public class Driver {
  private static final Map<String, Long> READ = new HashMap<>();
  private final List<String> given = new ArrayList<>();
  private final Book book = new Book();
  private Gateway gateway;
  private Duration silentAfter;

  /** Notes how far each partition has been read, so that a test knows when to look. */
  public static class Watcher implements ConsumerInterceptor<Object, Object> {
    public ConsumerRecords<Object, Object> onConsume(ConsumerRecords<Object, Object> records) {
      records.forEach(each -> READ.merge(each.topic() + " " + each.partition(), each.offset(), Math::max));
      return records;
    }

    public void onCommit(Map<TopicPartition, OffsetAndMetadata> offsets) {}

    public void configure(Map<String, ?> configs) {}

    public void close() {}
  }

  public static void main(String[] args) throws Exception {
    var json = new ObjectMapper();
    var driver = new Driver();
    for (var lines = new Scanner(System.in); lines.hasNextLine(); ) {
      JsonNode call = json.readTree(lines.nextLine());
      Map<String, Object> answer = new HashMap<>();
      try {
        answer.put("value", driver.answer(call));
      } catch (IllegalStateException error) {
        answer.put("error", error.getMessage());
      }
      if (call.get(0).asText().equals("forget")) {
        driver = new Driver();
      }
      System.out.println(json.writeValueAsString(answer));
    }
  }

  private Object answer(JsonNode call) {
    String first = call.path(1).asText();
    switch (call.get(0).asText()) {
      case "start" -> {
        silentAfter = Duration.ofMillis((long) (1_000 * call.get(5).asDouble()));
        start(first, call.get(2).asText(), call.get(3).asBoolean(), call.get(4).textValue());
      }
      case "stop", "forget" -> {
        if (gateway != null) {
          gateway.close();
        }
        gateway = null;
      }
      case "enter" -> book.enter(entry(first), call.get(2).asLong());
      case "poll" -> {
        gateway.poll(Duration.ofMillis(5), this::onCommand, this::onReject);
        return READ;
      }
      case "given" -> {
        var since = List.copyOf(given);
        given.clear();
        return since;
      }
      case "position" -> {
        return gateway.position().toString();
      }
      case "book" -> {
        return book.entries().stream().map(Entry::toString).toList();
      }
      case "blocked_by" -> {
        return gateway.blockedBy(entry(first)).map(Driver::name).orElse(null);
      }
      case "suspended_by" -> {
        return gateway.suspendedBy(entry(first)).map(Driver::name).orElse(null);
      }
      case "unprotected" -> {
        return gateway.whyUnprotected(first, silentAfter).orElse(null);
      }
      default -> throw new IllegalArgumentException(call.toString());
    }
    return null;
  }

  private void start(String bootstrap, String prefix, boolean holds, String position) {
    var properties = new Properties();
    properties.put("bootstrap.servers", bootstrap);
    properties.put("interceptor.classes", List.of(Watcher.class));
    READ.clear();
    gateway = new Gateway(new Kafka(prefix, properties), holds);
    gateway.start(position == null ? null : Position.parse(position), this::onCommand);
  }

  private void onCommand(Command command) {
    given.add(command.getType() + " " + command.getTriggerId());
    if (command.getType() == CommandType.cancel) {
      book.cancel(command.getMpid(), entry -> gateway.covers(command, entry));
    }
  }

  private void onReject(Reject reject) {
    given.add("reject " + reject.getTriggerId());
    book.reject(reject);
  }

  private static Entry entry(String words) {
    return Entry.parse(words.split(" "), 0);
  }

  private static String name(GenericRecord record) {
    return (record instanceof Hold ? "hold " : "block ") + record.get("trigger_id");
  }
}
