// Exactly-once LORD on Kafka Streams: in-memory store with caching, streaming JSON, large batches.
// With a fifth argument, the dedup window, it does fdrstream's job: it validates each event, drops
// repeats, and sends second looks and faulty events to dead letters.

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonGenerator;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.core.StreamWriteFeature;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import net.jpountz.xxhash.XXHash64;
import net.jpountz.xxhash.XXHashFactory;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.processor.api.RecordMetadata;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

public class LordStreams {
    static final int IDS_PER_PARTITION = 3_000_000, MAX_NAME = 1024, MAX_RECORD = 500_000;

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

        int window = args.length > 4 ? Integer.parseInt(args[4]) : 0;
        Topology topology = new Topology()
            .addSource("results", args[2])
            .addProcessor("lord", () -> new Lord(window), "results")
            .addStateStore(
                Stores.keyValueStoreBuilder(
                        Stores.inMemoryKeyValueStore("state"), Serdes.ByteArray(), Serdes.ByteArray())
                    .withCachingEnabled(),
                "lord")
            .addSink("decisions", args[3], "lord");
        if (window > 0) {
            // The LRU store is a hash table, where the plain one is a tree. It never fills here.
            // No cache: an id is written once.
            var ids = Stores.lruMap("ids", IDS_PER_PARTITION);
            topology
                .addStateStore(
                    Stores.keyValueStoreBuilder(ids, Serdes.ByteArray(), Serdes.ByteArray()), "lord")
                .addSink("dead", args[1] + ".dead", "lord");
        }
        new KafkaStreams(topology, settings).start();
    }

    /** Each id's digest maps to its stream's digest, its index and its p-value. */
    static class Ids {
        private static final XXHash64 HASH = XXHashFactory.fastestJavaInstance().hash64();
        private final KeyValueStore<byte[], byte[]> store;
        private final Map<Long, ArrayDeque<byte[]>> inOrder = new HashMap<>();
        private final int window;

        Ids(KeyValueStore<byte[], byte[]> store, int window) {
            this.store = store;
            this.window = window;
            // After a restore, the order of each stream's ids comes from their indexes.
            List<KeyValue<byte[], byte[]>> all = new ArrayList<>();
            try (var stored = store.all()) {
                stored.forEachRemaining(all::add);
            }
            all.sort(Comparator.comparingLong(one -> ByteBuffer.wrap(one.value).getLong(8)));
            all.forEach(one -> queue(ByteBuffer.wrap(one.value).getLong()).add(one.key));
        }

        private ArrayDeque<byte[]> queue(long stream) {
            return inOrder.computeIfAbsent(stream, none -> new ArrayDeque<>());
        }

        /** The p-value that this id was tested with, or NaN if it is new, and now remembered. */
        double recallOrRemember(byte[] name, String id, long index, double p) {
            byte[] text = id.getBytes(StandardCharsets.UTF_8);
            long stream = HASH.hash(name, 0, name.length, 0);
            byte[] key = ByteBuffer.allocate(8).putLong(HASH.hash(text, 0, text.length, stream)).array();
            byte[] earlier = store.get(key);
            if (earlier != null) {
                return ByteBuffer.wrap(earlier).getDouble(16);
            }
            store.put(key, ByteBuffer.allocate(24).putLong(stream).putLong(index).putDouble(p).array());
            ArrayDeque<byte[]> queue = queue(stream);
            queue.add(key);
            if (queue.size() > window) {
                store.delete(queue.remove());
            }
            return Double.NaN;
        }
    }

    static class Lord extends ContextualProcessor<byte[], byte[], byte[], byte[]> {
        private static final double ALPHA = 0.05;
        private final JsonFactory json = JsonFactory.builder()
            .enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER)
            .enable(StreamWriteFeature.USE_FAST_DOUBLE_WRITER)
            .build();
        private final ByteArrayOutputStream buffer = new ByteArrayOutputStream(512);
        private final int window;
        private KeyValueStore<byte[], byte[]> store;
        private Ids ids;

        Lord(int window) {
            this.window = window;
        }

        static double beta(long j) {
            double log = Math.log(Math.max(j, 2));
            return ALPHA * 0.238600173882 / (j * log * log);
        }

        @Override
        public void init(ProcessorContext<byte[], byte[]> context) {
            super.init(context);
            store = context.getStateStore("state");
            ids = window > 0 ? new Ids(context.getStateStore("ids"), window) : null;
        }

        @Override
        public void process(Record<byte[], byte[]> record) {
            try {
                byte[] decision = decide(record.key(), record.value());
                if (decision != null) {
                    context().forward(record.withValue(decision), "decisions");
                }
            } catch (IOException fault) {
                record.headers().add("detail", String.valueOf(fault).getBytes(StandardCharsets.UTF_8));
                context().forward(record, "dead");
            }
        }

        private void require(boolean holds, String fault) throws IOException {
            if (ids != null && !holds) {
                throw new IOException(fault);
            }
        }

        /** Null for a duplicate. */
        private byte[] decide(byte[] key, byte[] value) throws IOException {
            String stream = null, id = null;
            double p = Double.NaN;
            require(value != null && value.length <= MAX_RECORD, "the record is empty or too large");
            try (JsonParser in = json.createParser(value)) {
                require(in.nextToken() == JsonToken.START_OBJECT, "the value is not an object");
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
            require(stream != null && !stream.isEmpty() && stream.length() <= MAX_NAME, "stream");
            require(id == null || id.length() <= MAX_NAME, "id");
            require(p >= 0 && p <= 1, "p_value");
            byte[] stored = store.get(key);
            ByteBuffer state = ByteBuffer.wrap(stored == null ? new byte[24] : stored);
            long index = state.getLong() + 1, discoveries = state.getLong(), last = state.getLong();
            double earlier = ids == null || id == null ? Double.NaN : ids.recallOrRemember(key, id, index, p);
            if (!Double.isNaN(earlier)) {
                require(earlier == p, "a second look");
                return null;
            }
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
