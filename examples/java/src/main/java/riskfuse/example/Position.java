package riskfuse.example;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.stream.Collectors.joining;

import java.util.Arrays;
import java.util.List;
import java.util.zip.CRC32;

/**
 * How far a gateway has acted on commands and rejects, in the same text as the Python Gateway's.
 *
 * @param origin the prefix, and then Kafka's ids of the commands and rejects topics
 */
record Position(String origin, List<Progress> partitions) {
  private static final String HEAD = "riskfuse-position/1";
  private static final int CHARS_MAX = 100_000;

  /** A partition's last seq, and the next offset to read in each topic. */
  record Progress(long seq, long commands, long rejects) {
    static Progress parse(String word) {
      if (!word.matches("\\d{1,18}:\\d{1,18}:\\d{1,18}")) {
        throw unusable("it has been cut short or changed");
      }
      long[] numbers = Arrays.stream(word.split(":")).mapToLong(Long::parseLong).toArray();
      return new Progress(numbers[0], numbers[1], numbers[2]);
    }

    @Override
    public String toString() {
      return seq + ":" + commands + ":" + rejects;
    }
  }

  static Position parse(String text) {
    if (text.length() > CHARS_MAX || !text.startsWith(HEAD + " ")) {
      throw unusable("it is not a " + HEAD);
    }
    List<String> words = List.of(text.split(" "));
    if (words.size() < 6 || !text.equals(signed(text.substring(0, text.lastIndexOf(' '))))) {
      throw unusable("it has been cut short or changed");
    }
    var partitions = words.subList(4, words.size() - 1).stream().map(Progress::parse).toList();
    return new Position(String.join(" ", words.subList(1, 4)), partitions);
  }

  @Override
  public String toString() {
    String numbers = partitions.stream().map(Progress::toString).collect(joining(" "));
    return signed(HEAD + " " + origin + " " + numbers);
  }

  private static String signed(String line) {
    CRC32 checksum = new CRC32();
    checksum.update(line.getBytes(UTF_8));
    return "%s %08x".formatted(line, checksum.getValue());
  }

  static IllegalStateException unusable(String cause) {
    String cure = "The stored book may lack cancels, so delete it and start without a position";
    return new IllegalStateException("position: " + cause + ". " + cure);
  }
}
