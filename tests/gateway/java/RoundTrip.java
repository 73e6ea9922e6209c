import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HexFormat;

/** Reads each line's record, "CLASS HEX", with its generated class, and prints what the class writes. */
public class RoundTrip {
  public static void main(String[] args) throws Exception {
    for (String line : Files.readAllLines(Path.of(args[0]))) {
      String[] words = line.split(" ");
      Class<?> type = Class.forName(words[0]);
      var value = ByteBuffer.wrap(HexFormat.of().parseHex(words[1]));
      Object record = type.getMethod("fromByteBuffer", ByteBuffer.class).invoke(null, value);
      var written = (ByteBuffer) type.getMethod("toByteBuffer").invoke(record);
      System.out.println(HexFormat.of().formatHex(written.array(), 0, written.limit()));
    }
  }
}
