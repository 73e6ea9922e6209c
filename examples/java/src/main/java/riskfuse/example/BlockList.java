package riskfuse.example;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.TreeMap;
import org.apache.avro.generic.GenericRecord;

/** A partition's blocks as of one command, so that a start need not read every command ever sent. */
record BlockList(List<GenericRecord> blocks, long seq, long offset) {
  /** Empty unless the last list is whole. It is only a short cut: the commands say the same. */
  static Optional<BlockList> last(Kafka kafka, Wire commands, int partition) {
    var wire = new Wire(kafka, "block_list");
    var parts = new TreeMap<Integer, GenericRecord>(); // the topic is compacted by part, as this is
    kafka.readAll(
        kafka.place("blocks", partition),
        record -> wire.decode(record).ifPresent(part -> parts.put((int) part.get("part"), part)));
    GenericRecord first = parts.get(1);
    if (first == null) {
      return Optional.empty();
    }
    List<GenericRecord> blocks = new ArrayList<>();
    for (int number = 1; number <= (int) first.get("parts"); number++) {
      GenericRecord part = parts.get(number);
      if (part == null || !part.get("seq").equals(first.get("seq"))) {
        return Optional.empty();
      }
      for (Object value : (List<?>) part.get("blocks")) {
        Optional<GenericRecord> block = commands.decode(Wire.bytesOf((ByteBuffer) value));
        if (block.isEmpty()) {
          return Optional.empty();
        }
        blocks.add(block.get());
      }
    }
    return Optional.of(new BlockList(blocks, (long) first.get("seq"), (long) first.get("offset")));
  }
}
