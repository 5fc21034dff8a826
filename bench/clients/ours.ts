// A run as a user would write it, importing only the backends that it needs.
import { Client } from "../../mod.ts";
import { peakMb } from "./peak.ts";
import { job, report } from "./report.ts";

let earlyPeakMb;

function slowSink() {
  let written = 0;
  return new WritableStream({
    write() {
      if (++written === job.earlyRows) earlyPeakMb = peakMb();
      return new Promise((resolve) => setTimeout(resolve, 3));
    },
  });
}

async function open(location, end) {
  if (location === "slow") return slowSink();
  if (location.startsWith("hf://")) {
    const { framesFromHf, rolloutsToHf } = await import("../../io/hf.ts");
    const fields = { frameField: "frame", actionsField: "actions" };
    return end === "source"
      ? framesFromHf(location, fields)
      : rolloutsToHf(location, { shardRows: job.shardRows });
  }
  if (location.startsWith("s3://")) {
    const { framesFromS3, rolloutsToS3 } = await import("../../io/s3.ts");
    return (end === "source" ? framesFromS3 : rolloutsToS3)(location);
  }
  const { framesFromDir, rolloutsToDir } = await import("../../io/dir.ts");
  return (end === "source" ? framesFromDir : rolloutsToDir)(location);
}

const client = new Client({ baseUrl: job.baseUrl });
// The Hub and a plain stream cannot hold a budget.
const canHoldBudget = job.to !== "slow" && !job.to.startsWith("hf://");
const budgetUsd = canHoldBudget ? 100_000 : undefined;
const rollouts = client.predictMany({ concurrency: 8, budgetUsd });
const [source, sink] = [await open(job.from, "source"), await open(job.to, "sink")];
await source.pipeThrough(rollouts).pipeTo(sink);
const { ok, reused, failures } = await rollouts.result;
if (failures.length > 0) throw failures[0].error;
report({ ok: ok + reused, earlyPeakMb });
