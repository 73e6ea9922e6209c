package riskfuse.example;

import static java.nio.charset.StandardCharsets.UTF_8;
import static riskfuse.example.Wire.text;

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Properties;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.BlockingQueue;
import org.apache.avro.generic.GenericRecord;
import org.apache.kafka.common.KafkaException;

/** A gateway for Standard quotes. Lines on standard input stand in for the matching engine. */
public final class Main {
  private static final String USAGE = "usage: gateway HOST:PORT PREFIX [CLIENT.properties]";
  private static final String LINES =
      "give: check MPID OPTION SIDE SIZE, or: fill MPID OPTION SIDE SIZE ID QTY LEAVES";

  private final Blocks blocks;
  private final CommandFeed feed;
  private final Fills fills;

  private Main(Blocks blocks, CommandFeed feed, Fills fills) {
    this.blocks = blocks;
    this.feed = feed;
    this.fills = fills;
  }

  public static void main(String[] args) {
    if (args.length < 2 || args.length > 3) {
      System.err.println(USAGE);
      System.exit(2);
    }
    try {
      Kafka kafka = new Kafka(args[1], properties(args));
      Routes routes = new Routes(kafka);
      Blocks blocks = new Blocks(routes);
      try (var feed = new CommandFeed(kafka, routes, blocks);
          var fills = new Fills(kafka, routes)) {
        new Main(blocks, feed, fills).run();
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
  private void run() {
    BlockingQueue<String> lines = new ArrayBlockingQueue<>(1_000);
    Thread input = new Thread(() -> readInput(lines));
    input.setDaemon(true);
    input.start();
    System.out.println("ready");
    while (input.isAlive() || !lines.isEmpty()) {
      feed.poll(Duration.ofMillis(lines.isEmpty() ? 5 : 0), Main::act);
      fills.check();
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

  /** On a cancel, a gateway with a book pulls each quote that {@link Blocks#covers} names. */
  private static void act(GenericRecord command) {
    System.out.println(text(command, "type") + " " + text(command, "mpid") + " " + why(command));
  }

  private void handle(String[] words) {
    try {
      if (words[0].equals("check") && words.length == 5) {
        System.out.println(verdict(quoteIn(words)));
      } else if (words[0].equals("fill") && words.length == 8) {
        fills.send(words[5], quoteIn(words), Integer.parseInt(words[6]), Integer.parseInt(words[7]));
      } else {
        System.err.println(LINES);
      }
    } catch (IllegalArgumentException error) {
      System.err.println(error.getMessage() + "; " + LINES);
    }
  }

  private static Quote quoteIn(String[] words) {
    return new Quote(words[1], words[2], words[3], Integer.parseInt(words[4]));
  }

  private String verdict(Quote quote) {
    var block = blocks.blocking(quote);
    if (block.isPresent()) {
      return "refused: " + why(block.get());
    }
    var fault = feed.whyUnprotected(quote.mpid());
    return quote.size() == 0 || fault.isEmpty() ? "admitted" : "refused: " + fault.get();
  }

  private static String why(GenericRecord command) {
    return text(command, "protection") + ", trigger " + text(command, "trigger_id");
  }
}
