"""The command line of a release that cannot yet read fills and resets."""

import sys
from unittest.mock import patch

from riskfuse._cli import main
from riskfuse.schemas.avro import wire
from riskfuse.schemas.errors import BadInputError
from riskfuse.streams.partition import journal

if __name__ == "__main__":
    event_in = journal.event_in

    def too_new(source, value):
        if value.startswith((wire.HEADERS["execution"], wire.HEADERS["reset"])):
            raise BadInputError("value", "its schema is unknown")
        return event_in(source, value)

    with patch.object(journal, "event_in", too_new):
        sys.exit(main())
