"""Reads JSON Lines as they arrive, in the order given, without reading ahead."""

from collections.abc import Iterator

from riskfuse._files.events import ReadOptions
from riskfuse._files.meo_orders import MeoOrders
from riskfuse._files.odd_fills import OddFills
from riskfuse._files.opening import lines_of, opened
from riskfuse._files.resends import Resends
from riskfuse._files.text_rows import is_filled, json_object
from riskfuse._files.warnings import FileWarnings
from riskfuse.schemas.errors import BadInputError
from riskfuse.schemas.events import Event, Execution
from riskfuse.schemas.settings.model import Settings


def stream_events(
    path: str, options: ReadOptions, settings: Settings
) -> Iterator[tuple[int, Event | BadInputError | None]]:
    """Yields each line's number with its event, or why it is bad, or None if it is blank or left out.

    Unless bad rows are to be skipped, a bad line's error is raised when the next line is asked for.
    """
    file, columns = FileWarnings(path, options.skip_bad), options.columns()
    reader = options.row_reader(columns, options.numbers(), file, 0)
    orders, resends, odd = MeoOrders(), Resends(settings), OddFills()
    with opened(path, as_it_comes=True) as source:
        for line in lines_of(source, options.encoding):
            file.line = line[0]
            if not is_filled(line):
                yield file.line, None
                continue
            file.rows += 1
            try:
                event = reader.selected(json_object(line[1]))
            except BadInputError as error:
                yield file.line, error
                file.bad_row(error)
                continue
            if event is None:
                yield file.line, None
                continue
            file.events += 1
            orders.complete(event)
            if isinstance(event, Execution):
                resends.check(event, file)
                odd.check(event, file)
            file.report_unused()  # now, as the input may not end for hours
            yield file.line, event
    columns.check_all_met()
    file.report()
