import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Limits of the kinds that managed clusters have. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        if (topic.topic().startsWith("__")) {
            return; // Kafka's own
        }
        if (topic.numPartitions() > 6) {
            throw new PolicyViolationException("this plan allows six partitions");
        }
        topic.configs().forEach((key, value) -> {
            if (!key.equals("cleanup.policy") && !key.startsWith("retention.")) {
                throw new PolicyViolationException(key + " is not yours to set");
            }
            if (key.equals("retention.ms") && value.equals("-1") && topic.topic().endsWith(".brief")) {
                throw new PolicyViolationException("ninety days at most");
            }
        });
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
