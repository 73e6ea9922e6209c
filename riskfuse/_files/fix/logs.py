"""Reads all the FIX logs of one command together, as an order and its fills may be in different ones."""

import sqlite3
from collections.abc import Iterator
from typing import Final

from riskfuse._files.fix.classify import Effect, amendment, effects_of, warnings_about
from riskfuse._files.fix.events import EventBuilder
from riskfuse._files.fix.framing import texts_in
from riskfuse._files.fix.instruments import subject_of
from riskfuse._files.fix.ledger import Ledger, LedgerEntry, Rank
from riskfuse._files.fix.messages import FILLERS, FixMessage, Notice, Tag
from riskfuse._files.fix.mpids import MpidFinder, OptionNeededError
from riskfuse._files.fix.orders import Orders
from riskfuse._files.fix.rewriting import Rewriter
from riskfuse._files.fix.stray_legs import join_stray_legs
from riskfuse._files.opening import COMMENTS, Line, bad_at
from riskfuse._files.rows import OPTION_ADVICE
from riskfuse._files.times import DAY_NS
from riskfuse._files.warnings import FileWarnings
from riskfuse._text.terminal import Progress
from riskfuse.schemas.errors import BadInputError, RiskfuseError
from riskfuse.schemas.events import Event
from riskfuse.schemas.fields import shown

_OF_A_FILL: Final = (Tag.LAST_QTY, Tag.LEAVES_QTY, Tag.CUM_QTY)
_SKIPPING: Final = "; to leave out such messages, give --skip-bad"


class FixLogs:
    def __init__(
        self, files: list[FileWarnings], mpids: MpidFinder, fills: str | None, rewriter: Rewriter
    ) -> None:
        self._files, self._mpids, self._fills = files, mpids, fills
        self._rewriter, self._ledger = rewriter, Ledger()

    def close(self) -> None:
        self._ledger.close()

    def read(self, index: int, lines: Iterator[Line], progress: Progress) -> None:
        file = self._files[index]
        for file.line, line in lines:
            texts = list(texts_in(line))
            if line.lstrip().startswith(COMMENTS):
                if texts:
                    file.count("warning", "comment", "skipped, with the FIX message in it")
                continue
            if not texts and line.strip():
                file.count("note", "line", "skipped, with no FIX message")
            for text in texts:
                file.rows += 1
                progress.step()
                for message in self._messages(text, file):
                    try:
                        self._take(index, message)
                    except BadInputError as error:
                        _refuse(file, error, message)
                    except sqlite3.Error as error:
                        raise _no_room(error) from None

    def events(self, progress: Progress) -> Iterator[tuple[int, Event]]:
        """Yields each event with its file's index, and sets that file's `line`. Read all the logs first."""
        try:
            self._ledger.settle()
            orders = Orders(self._ledger)
            for leg, doubt in join_stray_legs(self._ledger, orders):
                self._files[leg.file].line = leg.line
                self._files[leg.file].count(*doubt)
            builder = EventBuilder(self._ledger, orders, self._fills)
            for entry, is_copy in self._ledger.in_time():
                file = self._files[entry.file]
                file.line = entry.line
                progress.step()
                if is_copy:
                    _count_copy(file, entry)
                    continue
                if entry.is_early:
                    file.count(
                        "warning", "report", "dated before its order, so moved to it; do clocks differ?"
                    )
                try:
                    for event in builder.events(entry, file):
                        yield entry.file, event
                except BadInputError as error:
                    _refuse(file, error, entry.message())
        except sqlite3.Error as error:
            raise _no_room(error) from None

    def _messages(self, text: str, file: FileWarnings) -> list[FixMessage]:
        message = FixMessage(text)
        try:
            message.check()
            if not message.fits_checksum():
                file.count("warning", "wrong CheckSum", "read all the same; was the log edited or damaged?")
            return self._rewriter.messages_of(message, file)
        except BadInputError as error:
            _refuse(file, error)
            return []

    def _take(self, index: int, message: FixMessage) -> None:
        file, effects = self._files[index], effects_of(message)
        if isinstance(effects, Notice):
            file.count(*effects)
        elif effects:
            first = effects[0]
            mpid = self._mpid_of(message, first.action, file)
            ts = message.time_told() if first.action == "bust" else message.time()
            for remark in warnings_about(message, first):
                file.count(*remark)
            text, keys = message.text.encode(errors="surrogatepass"), _keys(message, first)
            for order_id, action, rank, stamp in effects:
                key = mpid, order_id, ts // DAY_NS, action, int(rank), stamp
                self._file(LedgerEntry(*key, ts, index, file.line, text, *keys), message)

    def _mpid_of(self, message: FixMessage, action: str, file: FileWarnings) -> str:
        try:
            mpid = self._mpids.mpid_of(message)
        except BadInputError:
            if action == "refusal":  # FIX gives it no Parties
                return ""
            raise
        if not self._mpids.is_given:
            file.count("note", "message", f"took {shown(mpid)} as the MPID; --fix-mpid names another tag")
        return mpid

    def _file(self, entry: LedgerEntry, message: FixMessage) -> None:
        file, original = self._files[entry.file], self._ledger.add(entry)
        if original is None:
            if entry.rank == Rank.FIRST_HAND and not message.is_resent():
                file.check_order(entry.ts)
            return
        if entry.action in ("fill", "leg"):
            first = original.message()
            shared = (tag for tag in _OF_A_FILL if tag in first and tag in message)
            if any(first.whole(tag) != message.whole(tag) for tag in shared):
                where = f"{self._files[original.file].path}:{original.line}"
                raise BadInputError(Tag.EXEC_ID.spelt, f"is that of the different fill at {where}")
        _count_copy(file, entry)


def _keys(message: FixMessage, effect: Effect) -> tuple[str, str, str, str]:
    """Returns the entry's `own_id`, `exchange_id`, `exec_id` and `subject`."""
    own_id = effect.order_id if effect.action == "purge" else message.get(Tag.CL_ORD_ID, "")
    is_of_order = message[Tag.MSG_TYPE] == "8" and effect.action != "refusal" and Tag.QUOTE_ID not in message
    exchange_id = message.get(Tag.ORDER_ID, "") if is_of_order else ""
    return (
        own_id if own_id.isprintable() else "",
        "" if exchange_id in FILLERS else ascii(exchange_id),
        ascii(message.get(Tag.EXEC_ID)) if effect.action in ("fill", "leg", "bust") else "",
        subject_of(message),
    )


def _count_copy(file: FileWarnings, entry: LedgerEntry) -> None:
    file.copies += 1
    if entry.rank < Rank.REPORTED:  # an acknowledgement is expected, so it is not reported
        file.count("note", "repeated message", "read only once")


def _refuse(file: FileWarnings, error: BadInputError, message: FixMessage | None = None) -> None:
    """Refuses a bad message. A log can be read without a bust or a mass cancel, so those get a warning."""
    if message and (noun := amendment(message)):
        file.count("warning", noun, f"not applied: {error}")
    elif isinstance(error, OptionNeededError):
        raise bad_at(file.path, file.line, error) from None
    else:
        file.bad_row(error, "" if OPTION_ADVICE.search(error.cause) else _SKIPPING)


def _no_room(error: sqlite3.Error) -> RiskfuseError:
    return RiskfuseError(f"{error}, while matching FIX messages; set TMPDIR to a folder with room for them")
