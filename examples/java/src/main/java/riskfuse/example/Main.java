package riskfuse.example;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.Properties;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;
import org.apache.avro.generic.GenericRecord;
import org.apache.kafka.common.KafkaException;
import riskfuse.Command;
import riskfuse.CommandType;
import riskfuse.Hold;
import riskfuse.Reject;

/** A gateway for Standard quotes. Lines on standard input stand in for the matching engine. */
public final class Main {
  private static final String USAGE =
      "usage: gateway HOST:PORT PREFIX [CLIENT.properties] [--holds] [--book FILE]";
  private static final String LINES =
      "give: quote QUOTE, check QUOTE, fill QUOTE ID QTY LEAVES, or book; QUOTE is MPID OPTION SIDE SIZE";
  private static final Duration SILENT_AFTER = Duration.ofSeconds(3); // six heartbeats

  private final Gateway gateway;
  private final Publisher publisher;
  private final Path bookFile; // null if the book is not stored
  private final Book book = new Book();
  private final List<String> said = new ArrayList<>(); // printed once the book has been stored
  private Position stored;

  private Main(Gateway gateway, Publisher publisher, Path bookFile) {
    this.gateway = gateway;
    this.publisher = publisher;
    this.bookFile = bookFile;
  }

  public static void main(String[] arguments) {
    List<String> args = new ArrayList<>(List.of(arguments));
    boolean holds = args.remove("--holds");
    Path bookFile = null;
    int at = args.indexOf("--book");
    if (at >= 0 && at + 1 < args.size()) {
      args.remove(at);
      bookFile = Path.of(args.remove(at));
    }
    if (args.size() < 2 || args.size() > 3 || args.stream().anyMatch(arg -> arg.startsWith("--"))) {
      System.err.println(USAGE);
      System.exit(2);
    }
    try {
      Kafka kafka = new Kafka(args.get(1), properties(args));
      try (var gateway = new Gateway(kafka, holds);
          var publisher = new Publisher(kafka, gateway.routes)) {
        new Main(gateway, publisher, bookFile).run();
      }
    } catch (IOException | KafkaException | IllegalStateException error) {
      // Kafka's own message may be no more than "Failed to construct kafka consumer".
      for (Throwable cause = error; cause != null; cause = cause.getCause()) {
        System.err.println(cause);
      }
      System.exit(1);
    }
  }

  private static Properties properties(List<String> args) throws IOException {
    Properties properties = new Properties();
    if (args.size() == 3) {
      try (var file = Files.newBufferedReader(Path.of(args.get(2)))) {
        properties.load(file);
      }
    }
    properties.put("bootstrap.servers", args.get(0));
    return properties;
  }

  /** One thread does it all, so no quote is judged between a block's arrival and its effect. */
  private void run() throws IOException {
    boolean resumes = bookFile != null && Files.exists(bookFile);
    gateway.start(resumes ? book.load(bookFile) : null, this::onCommand);
    said.add("ready");
    BlockingQueue<String> lines = new ArrayBlockingQueue<>(1_000);
    Thread input = new Thread(() -> readInput(lines));
    input.setDaemon(true);
    input.start();
    do {
      gateway.poll(Duration.ofMillis(lines.isEmpty() ? 5 : 0), this::onCommand, this::onReject);
      publisher.check();
      String line = lines.poll();
      if (line != null) {
        handle(line.trim().split(" +"));
      }
      storeAndPrint(line != null);
    } while (input.isAlive() || !lines.isEmpty());
  }

  /** An exchange would append to a journal. This writes the whole book whenever it may have changed. */
  private void storeAndPrint(boolean handled) throws IOException {
    if (bookFile != null && (handled || !gateway.position().equals(stored))) {
      stored = gateway.position();
      book.save(bookFile, stored);
    }
    said.forEach(System.out::println);
    said.clear();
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
    said.add(command.getType() + " " + command.getMpid() + " " + why(command));
    if (command.getType() == CommandType.cancel) {
      say("pulled", book.cancel(command.getMpid(), entry -> gateway.covers(command, entry)));
    }
  }

  private void onReject(Reject reject) {
    say("rejected", book.reject(reject));
  }

  private void handle(String[] words) throws IOException {
    try {
      switch (words[0] + "/" + words.length) {
        case "quote/5" -> quote(Entry.parse(words, 1));
        case "check/5" -> said.add(refusal(Entry.parse(words, 1)).orElse("admitted"));
        case "fill/8" -> fill(Entry.parse(words, 1), words[5], words[6], words[7]);
        case "book/1" -> said.add("book " + book.entries().stream().map(this::describe).toList());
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
    said.add(refusal.orElse("admitted"));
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

  /** A matching engine asks the same before it lets a resting quote trade. */
  private String describe(Entry entry) {
    return entry + gateway.suspendedBy(entry).map(hold -> " suspended").orElse("");
  }

  private static String why(GenericRecord record) {
    String protection = record.get("protection").toString().replace("$", ""); // Avro writes class$
    return (record instanceof Hold ? "hold for " : "") + protection + ", trigger " + record.get("trigger_id");
  }

  private void say(String what, List<Entry> entries) {
    entries.forEach(entry -> said.add(what + " " + entry));
  }
}
