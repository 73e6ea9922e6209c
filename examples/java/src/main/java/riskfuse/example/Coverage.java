package riskfuse.example;

import java.time.Duration;
import java.util.Optional;
import riskfuse.Heartbeat;
import riskfuse.Parked;

/** Whether one partition is protecting its members, going by its heartbeats and our own clock. */
final class Coverage {
  private static final long OLD_LAG_MAX = 50_000; // release 0.1.0 states only its lag

  /** The fault is null if the partition is protected. {@code at} is by System.nanoTime. */
  private record Beat(long seq, String fault, long at) {}

  private Beat counted;
  private Beat ahead; // an all clear that awaits the commands that were sent before it

  void hear(Heartbeat heartbeat, long at) {
    String state = heartbeat.getState();
    if (state == null && heartbeat.getLag() > OLD_LAG_MAX) {
      fault("behind", heartbeat.getLag() + " records are waiting", at);
    } else if (state == null || state.equals("protected")) {
      ahead = new Beat(heartbeat.getSeq(), null, at);
    } else {
      fault(state, heartbeat.getDetail(), at); // any other state, even one that we do not know
    }
  }

  void hear(Parked parked, long at) {
    fault(parked.getState(), parked.getDetail(), at);
  }

  private void fault(String state, String detail, long at) {
    counted = new Beat(0, detail == null ? state : state + ": " + detail, at);
    ahead = null;
  }

  /** Says how far the partition's commands have been read. */
  void reach(long seq) {
    if (ahead != null && ahead.seq() <= seq) {
      counted = ahead;
      ahead = null;
    }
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
