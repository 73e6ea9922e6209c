import java.util.List;
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses the topic settings that MSK Serverless is documented to refuse. */
public class ManagedPolicy implements CreateTopicPolicy {
    private static final List<String> FIXED =
            List.of("segment.ms", "min.compaction.lag.ms", "min.insync.replicas", "unclean.leader.election.enable");

    @Override
    public void validate(RequestMetadata request) {
        if (request.topic().startsWith("__")) {
            return;
        }
        for (String key : FIXED) {
            if (request.configs().containsKey(key)) {
                throw new PolicyViolationException(key + " cannot be set");
            }
        }
        if (Integer.parseInt(request.configs().getOrDefault("max.message.bytes", "0")) > 8 << 20) {
            throw new PolicyViolationException("max.message.bytes is over 8 MiB");
        }
    }

    @Override
    public void configure(Map<String, ?> settings) {}

    @Override
    public void close() {}
}
