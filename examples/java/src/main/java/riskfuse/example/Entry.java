package riskfuse.example;

import riskfuse.Side;

/** One side of a Standard quote in the simple market. A size of 0 withdraws it. */
record Entry(String mpid, String instrument, Side side, int size) {
  private static final int AFTER_ROOT = 15; // expiry, call or put, and strike

  /** Checked, as a misspelt side would slip past a block. Commands name an option unpadded. */
  Entry {
    instrument = instrument.replace(" ", "");
    if (!instrument.matches("[A-Z0-9]{1,6}[0-9]{6}[CP][0-9]{8}")) {
      throw new IllegalArgumentException("instrument: not an OSI symbol");
    }
    if (side != Side.buy && side != Side.sell) {
      throw new IllegalArgumentException("side: must be buy or sell");
    }
    if (size < 0) {
      throw new IllegalArgumentException("size: must be 0 or more");
    }
  }

  /** Reads the words that {@link #toString} writes. */
  static Entry parse(String[] words, int from) {
    Side side = words[from + 2].matches("buy|sell") ? Side.valueOf(words[from + 2]) : Side.unknown;
    return new Entry(words[from], words[from + 1], side, Integer.parseInt(words[from + 3]));
  }

  Entry withSize(int size) {
    return new Entry(mpid, instrument, side, size);
  }

  String root() {
    return instrument.substring(0, instrument.length() - AFTER_ROOT);
  }

  @Override
  public String toString() {
    return mpid + " " + instrument + " " + side + " " + size;
  }
}
