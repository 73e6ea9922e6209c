package riskfuse.example;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import riskfuse.BlockList;
import riskfuse.Command;

/** A partition's blocks as of one command, so that a start need not read every command ever sent. */
record LastList(List<Command> blocks, long seq, long offset) {
  /** Empty unless the last list is whole. It is only a short cut: the commands say the same. */
  static Optional<LastList> read(Kafka kafka, Wire wire, int partition) {
    Map<Integer, BlockList> parts = new HashMap<>(); // the topic is compacted by part, as this is
    kafka.readAll(
        kafka.place("blocks", partition),
        record -> {
          if (wire.decode(record) instanceof BlockList part) {
            parts.put(part.getPart(), part);
          }
        });
    BlockList first = parts.get(1);
    if (first == null) {
      return Optional.empty();
    }
    List<Command> blocks = new ArrayList<>();
    for (int number = 1; number <= first.getParts(); number++) {
      BlockList part = parts.get(number);
      if (part == null || part.getSeq() != first.getSeq()) {
        return Optional.empty();
      }
      for (ByteBuffer value : part.getBlocks()) {
        if (!(wire.decode(Wire.bytesOf(value)) instanceof Command block)) {
          return Optional.empty();
        }
        blocks.add(block);
      }
    }
    return Optional.of(new LastList(blocks, first.getSeq(), first.getOffset()));
  }
}
