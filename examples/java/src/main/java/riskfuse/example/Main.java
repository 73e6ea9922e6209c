package riskfuse.example;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Properties;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;
import org.apache.kafka.common.KafkaException;
import riskfuse.Command;
import riskfuse.CommandType;
import riskfuse.Reject;

/** A gateway for Standard quotes. Lines on standard input stand in for the matching engine. */
public final class Main {
  private static final String USAGE = "usage: gateway HOST:PORT PREFIX [CLIENT.properties]";
  private static final String LINES =
      "give: quote QUOTE, check QUOTE, fill QUOTE ID QTY LEAVES, or book; QUOTE is MPID OPTION SIDE SIZE";
  private static final Duration SILENT_AFTER = Duration.ofSeconds(3); // six heartbeats

  private final Gateway gateway;
  private final Publisher publisher;
  private final Book book = new Book();

  private Main(Gateway gateway, Publisher publisher) {
    this.gateway = gateway;
    this.publisher = publisher;
  }

  public static void main(String[] args) {
    if (args.length < 2 || args.length > 3) {
      System.err.println(USAGE);
      System.exit(2);
    }
    try {
      Kafka kafka = new Kafka(args[1], properties(args));
      try (var gateway = new Gateway(kafka);
          var publisher = new Publisher(kafka, gateway.routes)) {
        new Main(gateway, publisher).run();
      }
    } catch (IOException | KafkaException | IllegalStateException error) {
      // Kafka's own message may be no more than "Failed to construct kafka consumer".
      for (Throwable cause = error; cause != null; cause = cause.getCause()) {
        System.err.println(cause);
      }
      System.exit(1);
    }
  }

  private static Properties properties(String[] args) throws IOException {
    Properties properties = new Properties();
    if (args.length == 3) {
      try (var file = Files.newBufferedReader(Path.of(args[2]))) {
        properties.load(file);
      }
    }
    properties.put("bootstrap.servers", args[0]);
    return properties;
  }

  /** One thread does it all, so no quote is judged between a block's arrival and its effect. */
  private void run() throws IOException {
    BlockingQueue<String> lines = new ArrayBlockingQueue<>(1_000);
    Thread input = new Thread(() -> readInput(lines));
    input.setDaemon(true);
    input.start();
    System.out.println("ready");
    while (input.isAlive() || !lines.isEmpty()) {
      gateway.poll(Duration.ofMillis(lines.isEmpty() ? 5 : 0), this::onCommand, this::onReject);
      publisher.check();
      if (!lines.isEmpty()) {
        handle(lines.remove().trim().split(" +"));
      }
    }
  }

  private static void readInput(BlockingQueue<String> lines) {
    try (var input = new BufferedReader(new InputStreamReader(System.in, UTF_8))) {
      for (String line = input.readLine(); line != null; line = input.readLine()) {
        lines.put(line);
      }
    } catch (IOException | InterruptedException error) {
      System.err.println(error);
    }
  }

  private void onCommand(Command command) {
    System.out.println(command.getType() + " " + command.getMpid() + " " + why(command));
    if (command.getType() == CommandType.cancel) {
      print("pulled", book.cancel(command.getMpid(), entry -> gateway.covers(command, entry)));
    }
  }

  private void onReject(Reject reject) {
    print("rejected", book.reject(reject));
  }

  private void handle(String[] words) throws IOException {
    try {
      switch (words[0] + "/" + words.length) {
        case "quote/5" -> quote(Entry.parse(words, 1));
        case "check/5" -> System.out.println(refusal(Entry.parse(words, 1)).orElse("admitted"));
        case "fill/8" -> fill(Entry.parse(words, 1), words[5], words[6], words[7]);
        case "book/1" -> System.out.println("book " + book.entries());
        default -> System.err.println(LINES);
      }
    } catch (IllegalArgumentException error) {
      System.err.println(error.getMessage() + "; " + LINES);
    }
  }

  /** Every quote is published, even one that is refused. */
  private void quote(Entry entry) throws IOException {
    long ts = publisher.quote(entry);
    Optional<String> refusal = refusal(entry);
    if (refusal.isEmpty()) {
      book.enter(entry, ts);
    }
    System.out.println(refusal.orElse("admitted"));
  }

  private void fill(Entry entry, String id, String qty, String leaves) throws IOException {
    Entry rest = entry.withSize(Integer.parseInt(leaves));
    publisher.fill(entry, id, Integer.parseInt(qty), rest.size());
    book.fill(rest);
  }

  private Optional<String> refusal(Entry entry) {
    var fault = gateway.whyUnprotected(entry.mpid(), SILENT_AFTER).filter(any -> entry.size() > 0);
    return gateway.blockedBy(entry).map(Main::why).or(() -> fault).map(why -> "refused: " + why);
  }

  private static String why(Command command) {
    // Avro spells the symbol class as class$, which Java allows.
    return command.getProtection().name().replace("$", "") + ", trigger " + command.getTriggerId();
  }

  private static void print(String what, List<Entry> entries) {
    entries.forEach(entry -> System.out.println(what + " " + entry));
  }
}
