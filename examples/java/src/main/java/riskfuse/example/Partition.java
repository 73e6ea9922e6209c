package riskfuse.example;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import riskfuse.Heartbeat;
import riskfuse.Hold;
import riskfuse.Parked;

/** How far one partition's commands have been read, its holds, and whether it protects its members. */
final class Partition {
  private static final long OLD_LAG_MAX = 50_000; // release 0.1.0 states only its lag
  private static final int HOLDS_MAX = 10_000; // in case the commands stop coming

  /** The fault is null in an all clear. {@code at} is by System.nanoTime. */
  private record Beat(String fault, long seq, long epoch, long at) {}

  final List<Hold> holds = new ArrayList<>();
  private long seq; // of the last command
  private long epoch; // of the last all clear that counted
  private Beat counted;
  private Beat ahead; // an all clear that awaits the commands that were sent before it

  long seq() {
    return seq;
  }

  /** A hold ends when its block has been read, or when a later task is protecting the partition. */
  private boolean isOver(Hold hold) {
    return hold.getSeq() <= seq || hold.getEpoch() < epoch;
  }

  void reach(long seq) {
    this.seq = seq;
    if (ahead != null && ahead.seq() <= seq) {
      counted = ahead;
      epoch = ahead.epoch();
      ahead = null;
    }
    holds.removeIf(this::isOver);
  }

  void take(Hold hold) {
    if (!isOver(hold) && holds.size() < HOLDS_MAX && !holds.contains(hold)) {
      holds.add(hold);
    }
  }

  void take(Heartbeat beat, long at) {
    String state = beat.getState();
    if (state == null && beat.getLag() > OLD_LAG_MAX) {
      fail("behind", beat.getLag() + " records are waiting", at);
    } else if (state == null || state.equals("protected")) {
      // Release 0.1.0 has no epoch and sends no holds, so it ends them all.
      ahead = new Beat(null, beat.getSeq(), beat.getEpoch() == null ? Long.MAX_VALUE : beat.getEpoch(), at);
      reach(seq);
    } else { // a later release's fault is a fault all the same
      fail(state.matches("behind|blind") ? state : "blind: " + state, beat.getDetail(), at);
    }
  }

  void take(Parked parked, long at) {
    fail(parked.getState(), parked.getDetail(), at);
  }

  private void fail(String state, String detail, long at) {
    counted = new Beat(detail == null ? state : state + ": " + detail, seq, epoch, at);
    ahead = null;
  }

  /** The state and its cause, or empty if the partition is protected. */
  Optional<String> fault(Duration silentAfter) {
    if (counted == null) {
      return Optional.of("silent: no heartbeat has been seen");
    }
    Duration age = Duration.ofNanos(System.nanoTime() - counted.at());
    return age.compareTo(silentAfter) >= 0
        ? Optional.of("silent: no heartbeat for " + age.toSeconds() + " s")
        : Optional.ofNullable(counted.fault());
  }
}
