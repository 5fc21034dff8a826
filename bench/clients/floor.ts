// The least that a client can do: read, post, download and write, with no checks.
import { mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { job, report } from "./report.ts";

const ids = (await readdir(job.from)).filter((name) => name.endsWith(".png")).map((name) =>
  name.slice(0, -4)
);
const ok = ids.length;
await mkdir(job.to, { recursive: true });

const read = async (name) => new Blob([await readFile(`${job.from}/${name}`)]);

async function work() {
  for (let id; (id = ids.pop());) {
    const body = new FormData();
    body.append("start_frame", await read(`${id}.png`), "frame.png");
    body.append("actions", await read(`${id}.npy`), "actions.npy");
    body.append("params", '{"model":"dreamdojo-2b-gr1","seed":0}');
    const { video_url } =
      await (await fetch(`${job.baseUrl}/v1/rollouts`, { method: "POST", body })).json();
    await writeFile(
      `${job.to}/${id}.mp4`,
      new Uint8Array(await (await fetch(video_url)).arrayBuffer()),
    );
  }
}

await Promise.all(Array.from({ length: 8 }, work));
report({ ok });
