"""The command line, with Faust slow at the moments when it is about to pause or resume its partitions."""

import asyncio
import sys
from unittest.mock import patch

from faust.agents.manager import AgentManager
from faust.tables.recovery import Recovery
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread

from riskfuse._cli import main


def delay(owner, name, seconds):
    step = getattr(owner, name)

    async def delayed(*args, **more):
        await asyncio.sleep(seconds)
        return await step(*args, **more)

    patch.object(owner, name, delayed).start()


if __name__ == "__main__":
    delay(AgentManager, "on_rebalance", 0.5)
    delay(Recovery, "on_recovery_completed", 0.5)
    delay(AIOKafkaConsumerThread, "_fetch_records", 0.02)
    sys.exit(main())
