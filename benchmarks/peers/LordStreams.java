// Exactly-once LORD on Kafka Streams: in-memory store with caching, streaming JSON, large batches.

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonGenerator;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.core.StreamWriteFeature;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.processor.api.RecordMetadata;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

public class LordStreams {
    public static void main(String[] args) {
        Properties settings = new Properties();
        settings.put("bootstrap.servers", args[0]);
        settings.put("application.id", args[1]);
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("commit.interval.ms", 1000);
        settings.put("producer.linger.ms", 100);
        settings.put("producer.batch.size", 512 * 1024);
        settings.put("producer.compression.type", "lz4");
        settings.put("consumer.max.poll.records", 10000);
        settings.put("buffered.records.per.partition", 20000);
        settings.put("default.key.serde", Serdes.ByteArraySerde.class);
        settings.put("default.value.serde", Serdes.ByteArraySerde.class);

        Topology topology = new Topology()
            .addSource("results", args[2])
            .addProcessor("lord", Lord::new, "results")
            .addStateStore(
                Stores.keyValueStoreBuilder(
                        Stores.inMemoryKeyValueStore("state"), Serdes.ByteArray(), Serdes.ByteArray())
                    .withCachingEnabled(),
                "lord")
            .addSink("decisions", args[3], "lord");
        new KafkaStreams(topology, settings).start();
    }

    static class Lord extends ContextualProcessor<byte[], byte[], byte[], byte[]> {
        private static final double ALPHA = 0.05;
        private final JsonFactory json = JsonFactory.builder()
            .enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER)
            .enable(StreamWriteFeature.USE_FAST_DOUBLE_WRITER)
            .build();
        private final ByteArrayOutputStream buffer = new ByteArrayOutputStream(512);
        private KeyValueStore<byte[], byte[]> store;

        static double beta(long j) {
            double log = Math.log(Math.max(j, 2));
            return ALPHA * 0.238600173882 / (j * log * log);
        }

        @Override
        public void init(ProcessorContext<byte[], byte[]> context) {
            super.init(context);
            store = context.getStateStore("state");
        }

        @Override
        public void process(Record<byte[], byte[]> record) {
            try {
                context().forward(record.withValue(decide(record.key(), record.value())));
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        }

        private byte[] decide(byte[] key, byte[] value) throws IOException {
            String stream = null, id = null;
            double p = 1;
            try (JsonParser in = json.createParser(value)) {
                in.nextToken();
                while (in.nextToken() == JsonToken.FIELD_NAME) {
                    String field = in.currentName();
                    in.nextToken();
                    switch (field) {
                        case "stream" -> stream = in.getText();
                        case "id" -> id = in.getText();
                        case "p_value" -> p = in.getDoubleValue();
                        default -> in.skipChildren();
                    }
                }
            }
            byte[] stored = store.get(key);
            ByteBuffer state = ByteBuffer.wrap(stored == null ? new byte[24] : stored);
            long index = state.getLong() + 1, discoveries = state.getLong(), last = state.getLong();
            double level = beta(index - last);
            boolean discovery = p <= level;
            if (discovery) {
                discoveries++;
                last = index;
            }
            store.put(key, ByteBuffer.allocate(24).putLong(index).putLong(discoveries).putLong(last).array());

            RecordMetadata source = context().recordMetadata().orElseThrow();
            buffer.reset();
            try (JsonGenerator out = json.createGenerator(buffer)) {
                out.writeStartObject();
                out.writeNumberField("schema_version", 1);
                out.writeStringField("stream", stream);
                out.writeStringField("id", id);
                out.writeNumberField("index", index);
                out.writeNumberField("p_value", p);
                out.writeNumberField("level", level);
                out.writeBooleanField("discovery", discovery);
                out.writeNumberField("discoveries", discoveries);
                out.writeNumberField("next_level", beta(index + 1 - last));
                out.writeStringField("procedure", "lord");
                out.writeNumberField("alpha", ALPHA);
                out.writeNullField("timestamp");
                out.writeNullField("metadata");
                out.writeObjectFieldStart("source");
                out.writeStringField("topic", source.topic());
                out.writeNumberField("partition", source.partition());
                out.writeNumberField("offset", source.offset());
            }
            return buffer.toByteArray();
        }
    }
}
