import { Client } from "../../mod.ts";
import { framesFromDir } from "../../io/mod.ts";
import { job, report } from "./report.ts";

report({ ok: Number(Boolean(new Client({ baseUrl: job.baseUrl }) && framesFromDir)) });
