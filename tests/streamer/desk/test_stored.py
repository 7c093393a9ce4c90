"""The first stored data with a desk in it. The files are never written again."""

import time
from pathlib import Path

from streamer.cluster.formats import decode_checkpoint
from streamer.cluster.worker import WorkerNode
from streamer.daemon.storage.backups import restore
from tests.streamer.daemon.harness import closes, setup
from tests.streamer.web.harness import site

HERE = Path(__file__).parent


async def test_the_first_backup_still_opens(tmp_path):
    """It has a state folder of version 2 and a history of version 1, from the day after the franc's leap."""
    restore(HERE / "backup-v1.zip", tmp_path)
    async with site(state_dir=str(tmp_path), model="ewma", keep_alerts="36500d") as run:
        assert [each["comment"] for each in await run.api("silences") + await run.api("acknowledgements")] == [
            "delisted",
            "hedged",
        ]
        await run.pour(closes("2015-01-17", "2015-02-15", ("CHF",)))
        await run.daemon.desk.judge_outcomes()
        [leap] = (await run.api("history", since="2015-01-15", until="2015-01-16"))["notices"]
        assert leap["followed"]["turbulent"] and run.daemon.store.set_aside_count == 0


async def test_a_workers_silence_passes_to_its_successor():
    checkpoint, node = decode_checkpoint((HERE / "checkpoint-v2").read_bytes()), WorkerNode(setup(), nats=None)
    records = checkpoint.records
    with node.daemon as daemon:
        await node.resume(checkpoint, told=[])
        assert [each.symbol for each in daemon.outbox.routing.silences.in_force(time.time())] == ["DOGE*"]
        assert daemon.outbox.contents().records == records
        daemon.stop()
        await daemon.run(daemon.supervise())
