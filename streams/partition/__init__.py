"""One partition as a deterministic state machine, with its journal and snapshots. It does no I/O."""
