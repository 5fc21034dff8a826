// Reads each file in a folder as the SDK would, and leaves the result or the refusal in another.
import { readdir, readFile, writeFile } from "node:fs/promises";
import process from "node:process";
import { framesFromDir } from "../../../io/dir.ts";
import { decodeImage, decodeNpy, DreamError, encodeNpy, encodePng } from "../../../mod.ts";
import { prepareActions } from "../../../src/media/actions.ts";
import { prepareFrame } from "../../../src/media/frame.ts";

const [from, to] = process.argv.slice(2);
const ANY_ACTIONS = { actionDim: 0, chunkSize: 0 };

async function read(name: string, bytes: Uint8Array): Promise<Uint8Array> {
  if (name.startsWith("actions")) return prepareActions(bytes, ANY_ACTIONS).bytes;
  if (name.endsWith(".npy")) return encodeNpy(decodeNpy(bytes));
  if (name.startsWith("fit")) return prepareFrame(bytes, { resolution: [48, 64], fit: "crop" });
  return await encodePng(await decodeImage(bytes));
}

async function refuse(name: string, error: unknown): Promise<void> {
  if (!(error instanceof DreamError)) throw error;
  await writeFile(`${to}/${name}.refused`, error.message);
}

for (const name of await readdir(from)) {
  if (name.endsWith(".npz")) continue;
  await read(name, await readFile(`${from}/${name}`)).then(
    (bytes) => writeFile(`${to}/${name}`, bytes),
    (error) => refuse(name, error),
  );
}

for await (const row of framesFromDir(from, { frameGlob: "*.npz", actionsGlob: "none" })) {
  const name = `${row.rowId}.npz`;
  if (row.error) await refuse(name, row.error);
  else {
    await writeFile(`${to}/${name}`, row.frameBytes);
    await writeFile(`${to}/${name}.npy`, prepareActions(row.actionsBytes, ANY_ACTIONS).bytes);
  }
}
