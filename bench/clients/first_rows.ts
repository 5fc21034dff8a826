// Buys the first few rows of a parquet file.
import { framesFromParquet, rolloutsToDir } from "../../io/mod.ts";
import { Client } from "../../mod.ts";
import { job, report } from "./report.ts";

const client = new Client({ baseUrl: job.baseUrl });
const source = framesFromParquet(job.from, { frameField: "frame", actionsField: "actions" });
const rollouts = client.predictMany({ limit: job.rows });
await source.pipeThrough(rollouts).pipeTo(rolloutsToDir(job.to));
report({ ok: (await rollouts.result).ok });
