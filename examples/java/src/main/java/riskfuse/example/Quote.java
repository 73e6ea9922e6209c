package riskfuse.example;

/** One side of a Standard quote in the simple market. A size of 0 withdraws it. */
record Quote(String mpid, String instrument, String side, int size) {
  private static final int AFTER_ROOT = 15; // expiry, call or put, and strike

  /** Checked, as a misspelt side would slip past a block. Commands name an option unpadded. */
  Quote {
    instrument = instrument.replace(" ", "");
    if (!instrument.matches("[A-Z0-9]{1,6}[0-9]{6}[CP][0-9]{8}")) {
      throw new IllegalArgumentException("instrument: not an OSI symbol");
    }
    if (!side.equals("buy") && !side.equals("sell")) {
      throw new IllegalArgumentException("side: must be buy or sell");
    }
    if (size < 0) {
      throw new IllegalArgumentException("size: must be 0 or more");
    }
  }

  String root() {
    return instrument.substring(0, instrument.length() - AFTER_ROOT);
  }
}
