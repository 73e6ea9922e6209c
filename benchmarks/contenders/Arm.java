import static java.nio.charset.StandardCharsets.US_ASCII;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Path;
import java.util.List;
import java.util.Properties;
import org.apache.avro.Schema;
import org.apache.avro.SchemaNormalization;
import org.apache.avro.generic.GenericData;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.io.BinaryDecoder;
import org.apache.avro.io.DatumReader;
import org.apache.avro.io.DecoderFactory;
import org.apache.avro.util.Utf8;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.StoreBuilder;
import org.apache.kafka.streams.state.Stores;

/**
 * ARM in Kafka Streams, with exactly_once_v2 and one stream thread. The rule is plain_arm.py's.
 *
 * <p>It takes the quick way wherever there is one: the Processor API, in-memory stores with their
 * changelogs, a record cache that holds the whole book, packed binary values, and Avro's fast reader
 * with its records reused.
 */
public final class Arm implements Processor<byte[], byte[], byte[], byte[]> {
    private static final int HEADER_BYTES = 10;
    private static final long WHOLE = 1_000_000_000_000L;
    private static final long LIMIT = WHOLE * 105 / 100;
    private static final long PERIOD_NS = 1_000_000_000L;
    private static final int AFTER_ROOT = 15; // the characters of an OSI symbol that follow its root

    // A count is whether the class is blocked, the time of its last reset, and then its fills.
    private static final int COUNT_BYTES = 1 + 8;
    private static final int FILL_BYTES = 8 + 1 + 8;

    private final Reader quotes = new Reader("quote");
    private final Reader executions = new Reader("execution");
    private final Reader resets = new Reader("reset");
    private ProcessorContext<byte[], byte[]> context;
    private KeyValueStore<Bytes, byte[]> book;
    private KeyValueStore<Bytes, byte[]> counts;

    public static void main(String[] args) {
        String bootstrap = args[0], topic = args[1], name = args[2], folder = args[4];
        int commitMs = Integer.parseInt(args[3]);

        Properties settings = new Properties();
        settings.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, bootstrap);
        settings.put(StreamsConfig.APPLICATION_ID_CONFIG, name);
        settings.put(StreamsConfig.STATE_DIR_CONFIG, folder);
        settings.put(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.EXACTLY_ONCE_V2);
        settings.put(StreamsConfig.NUM_STREAM_THREADS_CONFIG, 1);
        settings.put(StreamsConfig.COMMIT_INTERVAL_MS_CONFIG, commitMs);
        settings.put(StreamsConfig.POLL_MS_CONFIG, Math.min(commitMs, 100)); // a due commit waits for the poll
        settings.put(StreamsConfig.STATESTORE_CACHE_MAX_BYTES_CONFIG, 256L << 20);
        settings.put(StreamsConfig.consumerPrefix("max.poll.records"), 5_000);
        settings.put(StreamsConfig.producerPrefix("batch.size"), 256 << 10);
        settings.put(StreamsConfig.producerPrefix("compression.type"), "lz4");
        settings.put(StreamsConfig.producerPrefix("retry.backoff.ms"), 1);

        Topology topology = new Topology()
            .addSource("events", Serdes.ByteArray().deserializer(), Serdes.ByteArray().deserializer(), topic)
            .addProcessor("arm", Arm::new, "events")
            .addStateStore(store("book"), "arm")
            .addStateStore(store("counts"), "arm")
            .addSink("commands", name + ".commands", Serdes.ByteArray().serializer(),
                Serdes.ByteArray().serializer(), "arm");
        KafkaStreams streams = new KafkaStreams(topology, settings);
        streams.setStateListener((now, before) -> {
            if (now == KafkaStreams.State.ERROR) {
                Runtime.getRuntime().halt(1);
            }
        });
        streams.start();
    }

    private static StoreBuilder<KeyValueStore<Bytes, byte[]>> store(String name) {
        return Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore(name), Serdes.Bytes(), Serdes.ByteArray())
            .withCachingEnabled();
    }

    @Override
    public void init(ProcessorContext<byte[], byte[]> context) {
        this.context = context;
        book = context.getStateStore("book");
        counts = context.getStateStore("counts");
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
        byte[] value = record.value();
        long fingerprint = ByteBuffer.wrap(value).order(ByteOrder.LITTLE_ENDIAN).getLong(2);
        if (fingerprint == quotes.fingerprint) {
            onQuote(quotes.read(value));
        } else if (fingerprint == executions.fingerprint) {
            GenericRecord fill = executions.read(value);
            if (is(fill, "source", "quote")) {
                onFill(fill, record);
            }
        } else if (fingerprint == resets.fingerprint) {
            GenericRecord reset = resets.read(value);
            if (is(reset, "protection", "arm")) {
                onReset(reset);
            }
        }
    }

    private void onQuote(GenericRecord quote) {
        for (Object item : (List<?>) quote.get("sides")) {
            GenericRecord side = (GenericRecord) item;
            ByteBuffer live = ByteBuffer.allocate(12).putInt((int) side.get("size")).putLong((long) quote.get("ts"));
            book.put(sideKey(quote, side), live.array());
        }
    }

    private void onFill(GenericRecord fill, Record<byte[], byte[]> record) {
        Utf8 instrument = (Utf8) fill.get("instrument");
        int length = instrument.getByteLength();
        Bytes key = key(fill, instrument, length - AFTER_ROOT, ' ');
        byte[] stored = counts.get(key);
        ByteBuffer before = ByteBuffer.wrap(stored == null ? new byte[COUNT_BYTES] : stored);
        if (before.get() != 0) {
            return;
        }
        long since = before.getLong(), ts = (long) fill.get("ts");
        int qty = (int) fill.get("qty"), size = sizeOf(fill, since);
        long share = qty * WHOLE / (size == 0 ? qty : size) * (is(fill, "side", "buy") ? 1 : -1);
        while (before.hasRemaining() && before.getLong(before.position()) <= ts - PERIOD_NS) {
            before.position(before.position() + FILL_BYTES);
        }
        ByteBuffer after = ByteBuffer.allocate(COUNT_BYTES + before.remaining() + FILL_BYTES);
        after.put((byte) 0).putLong(since).put(before);
        after.putLong(ts).put((byte) (instrument.getBytes()[length - 9] == 'P' ? 1 : 0)).putLong(share);
        long[] net = new long[2];
        for (int at = COUNT_BYTES; at < after.limit(); at += FILL_BYTES) {
            net[after.get(at + 8)] += after.getLong(at + 9);
        }
        if (Math.abs(net[0]) + Math.abs(net[1]) < LIMIT) {
            counts.put(key, after.array());
            return;
        }
        counts.put(key, emptyCount(true, since));
        context.forward(record.withValue((new String(key.get(), US_ASCII) + ts).getBytes(US_ASCII)));
    }

    /** 0 if no quote is live there. */
    private int sizeOf(GenericRecord fill, long since) {
        byte[] live = book.get(sideKey(fill, fill));
        return live == null || ByteBuffer.wrap(live).getLong(4) < since ? 0 : ByteBuffer.wrap(live).getInt();
    }

    private void onReset(GenericRecord reset) {
        Utf8 optionClass = (Utf8) reset.get("class");
        Bytes key = key(reset, optionClass, optionClass.getByteLength(), ' ');
        byte[] stored = counts.get(key);
        if (stored != null && stored[0] != 0) {
            counts.put(key, emptyCount(false, (long) reset.get("ts")));
        }
    }

    private static byte[] emptyCount(boolean blocked, long since) {
        return ByteBuffer.allocate(COUNT_BYTES).put((byte) (blocked ? 1 : 0)).putLong(since).array();
    }

    private static boolean is(GenericRecord record, String field, String symbol) {
        return record.get(field).toString().equals(symbol);
    }

    private static Bytes sideKey(GenericRecord event, GenericRecord side) {
        Utf8 instrument = (Utf8) side.get("instrument");
        return key(event, instrument, instrument.getByteLength(), is(side, "side", "buy") ? 'b' : 's');
    }

    private static Bytes key(GenericRecord event, Utf8 name, int length, char last) {
        Utf8 mpid = (Utf8) event.get("mpid");
        ByteBuffer key = ByteBuffer.allocate(mpid.getByteLength() + length + 2);
        key.put(mpid.getBytes(), 0, mpid.getByteLength()).put((byte) ' ');
        return Bytes.wrap(key.put(name.getBytes(), 0, length).put((byte) last).array());
    }

    /** Reads one of riskfuse's schemas in single-object encoding. */
    private static final class Reader {
        final long fingerprint;
        private final DatumReader<GenericRecord> reader;
        private BinaryDecoder decoder;
        private GenericRecord record;

        Reader(String name) {
            try {
                Path file = Path.of(System.getProperty("schemas"), name + ".avsc");
                Schema schema = new Schema.Parser().parse(file.toFile());
                fingerprint = SchemaNormalization.parsingFingerprint64(schema);
                reader = new GenericData().getFastReaderBuilder().createDatumReader(schema);
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        }

        GenericRecord read(byte[] value) {
            try {
                decoder = DecoderFactory.get().binaryDecoder(value, HEADER_BYTES, value.length - HEADER_BYTES, decoder);
                record = reader.read(record, decoder);
                return record;
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        }
    }
}
