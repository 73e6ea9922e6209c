package riskfuse.example;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import org.apache.avro.AvroRuntimeException;
import org.apache.avro.Schema;
import org.apache.avro.SchemaNormalization;
import org.apache.avro.io.DatumReader;
import org.apache.avro.io.DecoderFactory;
import org.apache.avro.specific.SpecificDatumReader;
import org.apache.avro.util.ClassSecurityValidator;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.common.header.Header;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import riskfuse.BlockList;
import riskfuse.Command;
import riskfuse.Heartbeat;
import riskfuse.Hold;
import riskfuse.Parked;
import riskfuse.Reject;
import riskfuse.Route;

/** Reads the records that a gateway needs into their generated classes, whichever release wrote them. */
final class Wire {
  private static final Logger LOG = LoggerFactory.getLogger(Wire.class);
  private static final int HEADER = 10; // C3 01, then the fingerprint of the writer's schema
  private static final int CONFLUENT_HEADER = 5;
  private static final List<Schema> OURS =
      List.of(
          BlockList.SCHEMA$,
          Command.SCHEMA$,
          Heartbeat.SCHEMA$,
          Hold.SCHEMA$,
          Parked.SCHEMA$,
          Reject.SCHEMA$,
          Route.SCHEMA$);

  static { // Avro refuses to read into a class that it has not been told to trust
    var trusted = ClassSecurityValidator.getGlobal();
    ClassSecurityValidator.setGlobal(
        type -> type.getPackageName().equals("riskfuse") || trusted.isTrusted(type));
  }

  private final Kafka kafka;
  /** By the fingerprint's bytes in hex, as the schemas topic has them. */
  private final Map<String, DatumReader<Object>> readers = new HashMap<>();

  Wire(Kafka kafka) {
    this.kafka = kafka;
    for (Schema ours : OURS) {
      long fingerprint = Long.reverseBytes(SchemaNormalization.parsingFingerprint64(ours));
      readers.put(HexFormat.of().toHexDigits(fingerprint), new SpecificDatumReader<>(ours));
    }
  }

  /** Null for any other record. Skipping one is safe, as a missed command leaves a gap in seq. */
  Object decode(ConsumerRecord<String, byte[]> record) {
    // Where the workers write Confluent's framing they add this header, so no registry is needed.
    Header fingerprint = record.headers().lastHeader("riskfuse.fingerprint");
    return fingerprint == null || record.value() == null
        ? decode(record.value())
        : decode(new String(fingerprint.value(), UTF_8), record.value(), CONFLUENT_HEADER);
  }

  Object decode(byte[] value) {
    if (value == null || value.length < HEADER || value[0] != (byte) 0xC3 || value[1] != 1) {
      return null;
    }
    return decode(HexFormat.of().formatHex(value, 2, HEADER), value, HEADER);
  }

  private Object decode(String fingerprint, byte[] value, int from) {
    try {
      if (!readers.containsKey(fingerprint)) {
        lookUp(fingerprint);
      }
      var reader = readers.get(fingerprint);
      var body = DecoderFactory.get().binaryDecoder(value, from, value.length - from, null);
      return reader == null ? null : reader.read(null, body);
    } catch (IOException | AvroRuntimeException | IndexOutOfBoundsException error) {
      LOG.warn("skipping a record that cannot be read: {}", error.toString());
      return null;
    }
  }

  /** Another release's record has another fingerprint, and its worker has listed the schema. */
  private void lookUp(String fingerprint) {
    Map<String, byte[]> listed = new HashMap<>();
    kafka.readAll(kafka.place("schemas", 0), record -> listed.put(record.key(), record.value()));
    if (listed.get(fingerprint) == null) {
      LOG.warn("skipping a record with the unknown fingerprint {}", fingerprint);
      return;
    }
    Schema theirs = new Schema.Parser().parse(new String(listed.get(fingerprint), UTF_8));
    readers.put(fingerprint, null); // unless we have a class for it
    for (Schema ours : OURS) {
      if (ours.getFullName().equals(theirs.getFullName())) {
        readers.put(fingerprint, new SpecificDatumReader<>(theirs, ours));
      }
    }
  }

  static byte[] bytesOf(ByteBuffer buffer) {
    byte[] bytes = new byte[buffer.remaining()];
    buffer.get(bytes);
    return bytes;
  }
}
