// A dataset of the stand-in Hub: its commits, and the rules that a commit must keep.
import { createHash, randomBytes } from "node:crypto";
import { parseCard } from "./hub_yaml.ts";

export class Refusal extends Error {
  constructor(status, message, headers = {}) {
    super(message);
    Object.assign(this, { status, headers });
  }
}

export const missing = (code, status = 404) =>
  new Refusal(status, code.replace(/\B[A-Z]/g, " $&"), { "x-error-code": code });

export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** Whether a file must go through LFS, as a new dataset's `.gitattributes` has it. */
export const isLarge = (path, size) =>
  size > 0 && (/\.(mp4|parquet|png|jpe?g|np[yz])$/.test(path) || size > 10_000_000);

export function fileOf(bytes, isLfs) {
  const lfsOid = isLfs ? sha256(bytes) : undefined;
  const blob = lfsOid ?? bytes;
  const oid = createHash("sha1").update(`blob ${blob.length}\0`).update(blob).digest("hex");
  return { bytes, oid, lfsOid };
}

const parentOf = (path) => path.slice(0, Math.max(0, path.lastIndexOf("/")));

/** Every file and folder, by path. A folder has no value. */
function entriesOf(files) {
  const entries = new Map(files);
  for (const path of files.keys()) {
    for (let folder = parentOf(path); folder; folder = parentOf(folder)) {
      if (files.has(folder)) throw new Refusal(400, `${folder} is both a file and a folder`);
      entries.set(folder, undefined);
    }
  }
  return entries;
}

export class Repo {
  commits = [];
  /** The id of the commit that each tag names. */
  tags = {};

  constructor(id, isPrivate, limits) {
    Object.assign(this, { id, isPrivate, limits });
    const attributes = Buffer.from("*.mp4 filter=lfs diff=lfs merge=lfs -text\n");
    this.commit("initial commit", [[".gitattributes", fileOf(attributes)]]);
  }

  get head() {
    return this.commits.at(-1);
  }

  at(revision) {
    const found = revision === "main"
      ? this.head
      : this.commits.find(({ sha }) => sha === (this.tags[revision] ?? revision));
    if (!found) throw missing("RevisionNotFound");
    return found;
  }

  /** Applies `[path, file]` pairs. With no file, the path is deleted. */
  commit(title, changes) {
    const files = new Map(this.head?.files);
    for (const [path, file] of changes) {
      if (path.split("/").some((part) => ["", ".", "..", ".git", ".cache"].includes(part))) {
        throw new Refusal(400, `Invalid path: ${path}`);
      }
      if (file) files.set(path, file);
      else if (!files.delete(path)) throw missing("EntryNotFound");
    }
    const entries = entriesOf(files);
    const sizes = new Map();
    for (const path of entries.keys()) {
      const folder = parentOf(path);
      sizes.set(folder, (sizes.get(folder) ?? 0) + 1);
      if (sizes.get(folder) > this.limits.folderEntries) {
        throw new Refusal(400, `Too many files in the directory /${folder}`);
      }
    }
    const card = readCard(files.get("README.md"));
    const paths = changes.map(([path]) => path);
    this.commits.push({ sha: randomBytes(20).toString("hex"), title, paths, files, entries, card });
    return this.head;
  }

  /** The paths under a folder, in order. */
  tree(revision, folder, recursive) {
    const { entries } = this.at(revision);
    if (folder && (!entries.has(folder) || entries.get(folder))) throw missing("EntryNotFound");
    return [...entries.keys()].filter((path) =>
      recursive ? !folder || path.startsWith(`${folder}/`) : parentOf(path) === folder
    ).sort();
  }

  describe(revision, path) {
    const file = this.at(revision).files.get(path);
    if (!file) return { type: "directory", path, size: 0, oid: "0".repeat(40) };
    const { oid, lfsOid, bytes: { length: size } } = file;
    return {
      type: "file",
      path,
      size,
      oid,
      lfs: lfsOid && { oid: lfsOid, size, pointerSize: 131 },
    };
  }
}

function readCard(file) {
  try {
    return file && parseCard(file.bytes.toString());
  } catch (error) {
    throw new Refusal(400, `Invalid metadata in README.md: ${error.message}`);
  }
}
