"""A gateway that stores its book and position in a file, and is killed after acting on some records.

python -m tests.gateway.restarting BOOTSTRAP PREFIX FILE RECORDS
"""

import pickle
import signal
import sys
from pathlib import Path

from riskfuse import Book, Gateway, Quote
from tests.support.days import option


def act(book, record, acted):
    """A member quotes again when it is unblocked, so a repeated cancel shows as well as a lost one."""
    acted.append(record["id"])
    book.apply(record)
    if record["type"] == "unblock":
        book.enter(Quote(mpid=record["mpid"], instrument=option(record["class"]), side="sell", size=1), 1)


def main(bootstrap, prefix, file, fatal):
    position, resting, acted = pickle.loads(Path(file).read_bytes())
    with Gateway(bootstrap, prefix=prefix, position=position, holds=True) as gateway:
        book = Book(gateway, resting)
        while True:
            for record in gateway.poll(1):
                if record["type"] != "hold":
                    act(book, record, acted)
                if len(acted) == int(fatal):
                    signal.raise_signal(signal.SIGKILL)
            Path(f"{file}.new").write_bytes(pickle.dumps((gateway.position(), list(book), acted)))
            Path(f"{file}.new").replace(file)


if __name__ == "__main__":
    main(*sys.argv[1:])
