import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.dataformat.yaml.YAMLMapper;
import io.strimzi.api.kafka.model.common.UnknownPropertyPreserving;
import io.strimzi.api.kafka.model.topic.KafkaTopic;
import io.strimzi.api.kafka.model.user.KafkaUser;
import io.strimzi.api.kafka.model.user.KafkaUserAuthorizationSimple;
import java.io.File;

/** Prints the kind of each resource in the files, and fails on a word or a key that Strimzi does not know. */
public class Read {
    public static void main(String[] files) throws Exception {
        var yaml = new YAMLMapper();
        for (String file : files) {
            for (JsonNode node : yaml.readerFor(JsonNode.class).<JsonNode>readValues(new File(file)).readAll()) {
                String kind = node.get("kind").asText();
                if (kind.equals("KafkaTopic")) {
                    var topic = yaml.treeToValue(node, KafkaTopic.class);
                    known(topic, topic.getSpec());
                } else {
                    var user = yaml.treeToValue(node, KafkaUser.class);
                    var authorization = (KafkaUserAuthorizationSimple) user.getSpec().getAuthorization();
                    known(user, user.getSpec(), user.getSpec().getAuthentication(), authorization);
                    authorization.getAcls().forEach(acl -> known(acl, acl.getResource()));
                }
                System.out.println(kind);
            }
        }
    }

    private static void known(UnknownPropertyPreserving... parts) {
        for (var part : parts) {
            if (!part.getAdditionalProperties().isEmpty()) {
                throw new IllegalArgumentException("unknown keys: " + part.getAdditionalProperties());
            }
        }
    }
}
