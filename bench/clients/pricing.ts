// Prices a folder, and reports the CPU time that took.
import process from "node:process";
import { framesFromDir } from "../../io/dir.ts";
import { Client } from "../../mod.ts";
import { job, report } from "./report.ts";

const client = new Client({ baseUrl: job.baseUrl });
const before = process.cpuUsage();
const { rows } = await client.estimateCost(framesFromDir(job.from));
const { user, system } = process.cpuUsage(before);
report({ ok: rows, cpuMs: (user + system) / 1000 });
