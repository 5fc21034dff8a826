// Lists a local folder in the order of a bucket's keys. A disk returns names in no order, so all
// the names of one folder must be read before the first is known.
import type { Stats } from "node:fs";
import { forEachName } from "../../src/base/host.ts";
import { compareKeys, type ListFilesOptions, type StoredFile, toPrefix } from "./store.ts";

/** What a listing needs of its store. */
export interface Disk {
  pathOf(key: string): string;
  /** Follows links. Returns `undefined` if there is nothing. */
  stat(key: string): Stats | undefined;
  yieldIfDue(signal?: AbortSignal): Promise<void>;
}

// Names are sorted in runs of this many. Each run is then kept as one string, which takes a
// quarter of the memory that its names would take in an array.
const NAMES_PER_RUN = 4096;

/** Describes a file. Its change time and inode reveal a replacement of the same size and date. */
export function toStoredFile(key: string, { size, mtimeMs, ctimeMs, ino }: Stats): StoredFile {
  const numbers = [size, Math.floor(mtimeMs), Math.floor(ctimeMs), ino ?? 0];
  return { key, size, version: numbers.map((number) => number.toString(36)).join("-") };
}

/** Lists the files in a folder. `parents` are the folders that lead to it. */
export async function* listFolder(
  disk: Disk,
  folder: string,
  options: ListFilesOptions & { readonly parents?: readonly Stats[] },
): AsyncGenerator<StoredFile> {
  const { after = "", shallow, signal, parents = [] } = options;
  const own = disk.stat(folder);
  const isLoop = parents.some(({ dev, ino }) => ino && ino === own?.ino && dev === own.dev);
  if (!own?.isDirectory() || isLoop) return;

  const prefix = toPrefix(folder);
  const inner = { ...options, parents: [...parents, own] };
  // The keys in the folder `a` sort after the file `a.png`, so a subfolder waits for its turn.
  const waiting: string[] = [];
  const mayMatter = (name: string): boolean =>
    !after || compareKeys(prefix + name, after) > 0 || after.startsWith(prefix + name);
  for (const name of await readSortedNames(disk.pathOf(folder), mayMatter)) {
    const key = prefix + name;
    while (waiting.length > 0 && compareKeys(`${waiting.at(-1)}/`, key) < 0) {
      yield* listFolder(disk, waiting.pop() as string, inner);
    }
    await disk.yieldIfDue(signal);
    const stats = disk.stat(key);
    if (stats?.isDirectory() && !shallow) waiting.push(key);
    if (compareKeys(key, after) <= 0) continue;
    // A broken link is listed, so that its row fails and is not silently left out.
    if (!stats) yield { key, size: 0, version: "" };
    else if (stats.isFile()) yield toStoredFile(key, stats);
  }
  for (const subfolder of waiting.reverse()) yield* listFolder(disk, subfolder, inner);
}

async function readSortedNames(
  path: string,
  isWanted: (name: string) => boolean,
): Promise<Iterable<string>> {
  const runs: string[] = [];
  const names: string[] = [];
  const endRun = (): number => runs.push(names.splice(0).sort(compareKeys).join("/"));
  await forEachName(path, (name) => {
    if (isWanted(name) && names.push(name) === NAMES_PER_RUN) endRun();
  });
  endRun();
  return mergeRuns(runs);
}

function* mergeRuns(runs: readonly string[]): Generator<string, undefined> {
  if (runs.length === 1) {
    for (const [name] of runs[0].matchAll(/[^/]+/g)) yield name;
    return;
  }
  const half = runs.length >> 1;
  const [left, right] = [mergeRuns(runs.slice(0, half)), mergeRuns(runs.slice(half))];
  let next = right.next().value;
  for (const name of left) {
    for (; next !== undefined && compareKeys(next, name) < 0; next = right.next().value) yield next;
    yield name;
  }
  if (next !== undefined) yield next;
  yield* right;
}
