"""The same run with the vendor's SDK."""

import json
import re
import sys
from pathlib import Path

import dream

job = json.loads(sys.argv[1])
client = dream.Client(base_url=job["baseUrl"])
ok = 1

if "from" in job:
    from dream.io import RolloutSink, frames_from_dir, frames_from_hf, frames_from_s3

    location, destination = job["from"], job["to"]
    if location.startswith("hf://"):
        repo = location.removeprefix("hf://datasets/")
        source = frames_from_hf(repo, frame_field="frame", actions_field="actions")
    else:
        source = (frames_from_s3 if location.startswith("s3://") else frames_from_dir)(location)
    sink = (RolloutSink.s3 if destination.startswith("s3://") else RolloutSink.dir)(destination)
    ok = client.predict_many(source, sink, concurrency=8, progress=False).ok

peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
print(json.dumps({"ok": ok, "peakMb": peak}), flush=True)
