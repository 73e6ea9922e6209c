package riskfuse.example;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.Map;
import java.util.Optional;
import org.apache.avro.AvroRuntimeException;
import org.apache.avro.Schema;
import org.apache.avro.SchemaNormalization;
import org.apache.avro.generic.GenericData;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.generic.GenericRecordBuilder;
import org.apache.avro.message.BinaryMessageDecoder;
import org.apache.avro.message.BinaryMessageEncoder;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.common.header.Header;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One of riskfuse's schemas in Avro's single-object encoding, which Apache Avro has built in. */
final class Wire {
  private static final Logger LOG = LoggerFactory.getLogger(Wire.class);

  private final Kafka kafka;
  private final Schema schema;
  private final long fingerprint;
  private final BinaryMessageEncoder<GenericRecord> encoder;
  private final BinaryMessageDecoder<GenericRecord> decoder;

  Wire(Kafka kafka, String name) {
    this.kafka = kafka;
    try (var file = Wire.class.getResourceAsStream("/" + name + ".avsc")) {
      schema = new Schema.Parser().parse(file);
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    fingerprint = SchemaNormalization.parsingFingerprint64(schema);
    encoder = new BinaryMessageEncoder<>(GenericData.get(), schema);
    decoder = new BinaryMessageDecoder<>(GenericData.get(), schema, this::writersSchema);
  }

  /** Fields that are left out take their defaults. */
  byte[] encode(Map<String, Object> fields) {
    var record = new GenericRecordBuilder(schema);
    fields.forEach((name, value) -> record.set(name, datum(schema.getField(name).schema(), value)));
    try {
      return bytesOf(encoder.encode(record.build()));
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  private static Object datum(Schema type, Object value) {
    return type.getType() == Schema.Type.ENUM ? new GenericData.EnumSymbol(type, value) : value;
  }

  /** Empty for any other record. Skipping one is safe, as a missed command leaves a gap in seq. */
  Optional<GenericRecord> decode(ConsumerRecord<String, byte[]> record) {
    return singleObject(record).flatMap(this::decode);
  }

  /** Whether the record has exactly this schema, for a topic that carries several. */
  boolean isSchemaOf(ConsumerRecord<String, byte[]> record) {
    return singleObject(record)
        .filter(value -> value.length >= 10)
        .map(value -> ByteBuffer.wrap(value).order(ByteOrder.LITTLE_ENDIAN).getLong(2) == fingerprint)
        .orElse(false);
  }

  private static Optional<byte[]> singleObject(ConsumerRecord<String, byte[]> record) {
    byte[] value = record.value();
    Header fingerprint = record.headers().lastHeader("riskfuse.fingerprint");
    if (value == null || fingerprint == null) {
      return Optional.ofNullable(value);
    }
    // The workers write Confluent's framing. With this header, that too needs no registry.
    byte[] header = HexFormat.of().parseHex("c301" + new String(fingerprint.value(), UTF_8));
    var single = ByteBuffer.allocate(header.length + value.length - 5);
    return Optional.of(single.put(header).put(value, 5, value.length - 5).array());
  }

  Optional<GenericRecord> decode(byte[] value) {
    try {
      return Optional.of(decoder.decode(value));
    } catch (IOException | AvroRuntimeException error) {
      LOG.warn("skipping a record that is not a {}: {}", schema.getName(), error.toString());
      return Optional.empty();
    }
  }

  /** A later release's record has a new fingerprint. The decoder remembers what this returns. */
  private Schema writersSchema(long fingerprint) {
    Map<String, byte[]> listed = new HashMap<>();
    kafka.readAll(kafka.place("schemas", 0), record -> listed.put(record.key(), record.value()));
    // The key is the fingerprint's bytes as they travel, which is little-endian.
    byte[] json = listed.get(HexFormat.of().toHexDigits(Long.reverseBytes(fingerprint)));
    Schema found = json == null ? null : new Schema.Parser().parse(new String(json, UTF_8));
    return found != null && found.getFullName().equals(schema.getFullName()) ? found : null;
  }

  /** A string or an enum's symbol, neither of which Avro gives as a String. */
  static String text(GenericRecord record, String field) {
    Object value = record.get(field);
    return value == null ? null : value.toString();
  }

  static byte[] bytesOf(ByteBuffer buffer) {
    byte[] bytes = new byte[buffer.remaining()];
    buffer.get(bytes);
    return bytes;
  }
}
