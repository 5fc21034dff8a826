// A stand-in for the Hugging Face Hub, with its documented limits. Large files are served from a
// second port, by signed URLs, as the Hub's are from another host. `hub.ts` drives it.
import { Hono } from "hono";
import { serveLocally } from "../../emulator/server.ts";
import { READ_TOKEN, WRITE_TOKEN } from "./hub.ts";
import { Gate } from "./hub_gate.ts";
import { fileOf, isLarge, missing, Refusal, Repo, sha256 } from "./hub_repo.ts";
import { parseCard } from "./hub_yaml.ts";

/** A quota is `[requests, seconds]`. */
const LIMITS = {
  folderEntries: 10_000,
  pageEntries: 1000,
  batchFiles: 256,
  commitFiles: 25_000,
  /** The answer to a commit with more files than that. */
  commitStatus: 413,
  partBytes: 16_000_000,
  api: [1000, 300],
  resolvers: [5000, 300],
  commits: [128, 3600],
};
const LICENSES = ["apache-2.0", "cc-by-4.0", "mit"];
const API = "/api/datasets/:owner/:name";

const bodyOf = async (c) => Buffer.from(await c.req.arrayBuffer());
const tokenOf = (c) => c.req.header("authorization")?.replace("Bearer ", "");
const idOf = (c) => `${c.req.param("owner")}/${c.req.param("name").replace(/\.git$/, "")}`;
/** The rest of the path, after so many parts. */
const restOf = (c, parts) =>
  decodeURIComponent(new URL(c.req.url).pathname.split("/").slice(parts + 1).join("/"));

function serveBytes(c, bytes, headers, { ignoreRange }) {
  const [, from, to] = !ignoreRange && /^bytes=(\d+)-(\d*)$/.exec(c.req.header("range")) || [];
  if (from >= bytes.length) throw new Refusal(416, "Range not satisfiable");
  const part = from ? bytes.subarray(Number(from), to ? Number(to) + 1 : undefined) : bytes;
  const last = Number(from) + part.length - 1;
  const range = from && { "content-range": `bytes ${from}-${last}/${bytes.length}` };
  return new Response(part, {
    status: from ? 206 : 200,
    headers: { ...headers, ...range, "accept-ranges": "bytes", "content-length": part.length },
  });
}

function requireWriter({ writeToken }, c) {
  if (tokenOf(c) === READ_TOKEN) throw new Refusal(403, "You must use a write token");
  if (tokenOf(c) !== writeToken) throw new Refusal(401, "Invalid credentials");
}

function repoOf({ repos, writeToken }, c) {
  const repo = repos.get(idOf(c));
  const isKnown = [READ_TOKEN, writeToken].includes(tokenOf(c));
  if (tokenOf(c) && !isKnown) throw new Refusal(401, "Invalid credentials");
  if (!repo || (repo.isPrivate && !isKnown)) throw missing("RepoNotFound", isKnown ? 404 : 401);
  return repo;
}

function addReading(app, hub) {
  const { gate, limits } = hub;
  app.on(
    "GET",
    [API, `${API}/revision/:rev`],
    gate.route("info", "api", (c) => {
      const repo = repoOf(hub, c);
      const { sha, card, files } = repo.at(c.req.param("rev") ?? "main");
      const names = c.req.query("expand") ? [] : [...files.keys()];
      const siblings = names.map((rfilename) => ({ rfilename }));
      return c.json({ id: repo.id, sha, private: repo.isPrivate, cardData: card, siblings });
    }),
  );
  app.get(
    `${API}/tree/:rev/*`,
    gate.route("tree", "api", (c) => {
      const [repo, rev, url] = [repoOf(hub, c), c.req.param("rev"), new URL(c.req.url)];
      const paths = repo.tree(rev, restOf(c, 6), /true/i.test(c.req.query("recursive")));
      const start = Number(c.req.query("cursor") ?? 0);
      const end = start + limits.pageEntries;
      url.searchParams.set("cursor", end);
      if (end < paths.length) c.header("link", `<${url}>; rel="next"`);
      return c.json(paths.slice(start, end).map((path) => repo.describe(rev, path)));
    }),
  );
  app.post(
    `${API}/paths-info/:rev`,
    gate.route("paths", "api", async (c) => {
      const [repo, rev, text] = [repoOf(hub, c), c.req.param("rev"), await c.req.text()];
      const paths = text[0] === "{"
        ? JSON.parse(text).paths
        : new URLSearchParams(text).getAll("paths");
      const { entries } = repo.at(rev);
      return c.json(
        paths.filter((path) => entries.has(path)).map((path) => repo.describe(rev, path)),
      );
    }),
  );
  app.get(
    "/datasets/:owner/:name/resolve/:rev/*",
    gate.route("resolve", "resolvers", (c, fault) => {
      const { sha, files } = repoOf(hub, c).at(c.req.param("rev"));
      const { bytes, oid, lfsOid } = files.get(restOf(c, 5)) ?? {};
      if (!bytes) throw missing("EntryNotFound");
      if (!lfsOid) return serveBytes(c, bytes, { etag: `"${oid}"`, "x-repo-commit": sha }, fault);
      hub.objects.set(lfsOid, bytes);
      return c.body(null, 302, {
        location: hub.sign(lfsOid),
        "x-repo-commit": sha,
        "x-linked-etag": `"${lfsOid}"`,
        "x-linked-size": String(bytes.length),
      });
    }),
  );
}

function uploadAction(hub, { oid, size }, origin) {
  const { partBytes } = hub.limits;
  if (size <= partBytes) return { href: hub.sign(oid) };
  const parts = Array.from({ length: Math.ceil(size / partBytes) }, (_, i) => i + 1);
  const urls = Object.fromEntries(parts.map((part) => [part, hub.sign(`${oid}.${part}`)]));
  return { href: `${origin}/api/complete`, header: { chunk_size: String(partBytes), ...urls } };
}

function changeOf({ objects }, { key, value: { path, oid, content } }) {
  if (key === "deletedFile") return [path];
  const bytes = key === "lfsFile" ? objects.get(oid) : Buffer.from(content, "base64");
  if (!bytes) throw new Refusal(400, `The LFS object of ${path} was never uploaded`);
  if (key === "file" && isLarge(path, bytes.length)) throw new Refusal(400, `${path} needs LFS`);
  return [path, fileOf(bytes, key === "lfsFile")];
}

function addWriting(app, hub) {
  const { gate, limits, repos, objects } = hub;
  const write = (path, route, handle) =>
    app.post(
      path,
      gate.route(route, "api", async (c) => {
        const text = await c.req.text();
        requireWriter(hub, c);
        return c.json(handle(c, text, new URL(c.req.url).origin));
      }),
    );
  const batch = (items) => {
    if (items.length > limits.batchFiles) throw new Refusal(413, "Too many files in one request");
    return items;
  };
  app.post("/api/validate-yaml", async (c) => {
    const { license = "mit" } = parseCard((await c.req.json()).content) ?? {};
    const errors = LICENSES.includes(license) ? [] : [{ message: '"license" is not a known one' }];
    return c.json({ errors, warnings: [] }, errors.length > 0 ? 400 : 200);
  });
  app.post(
    "/api/repos/create",
    gate.route("create", "api", async (c) => {
      const { organization, name, visibility, private: isPrivate } = await c.req.json();
      requireWriter(hub, c);
      const id = `${organization}/${name}`;
      const url = `${new URL(c.req.url).origin}/datasets/${id}`;
      if (repos.has(id)) return c.json({ error: "You already created this dataset", url }, 409);
      repos.set(id, new Repo(id, isPrivate ?? visibility === "private", limits));
      return c.json({ url, id });
    }),
  );
  write(`${API}/preupload/main`, "preupload", (c, text) => {
    repoOf(hub, c);
    const files = batch(JSON.parse(text).files).map(({ path, size }) => (
      { path, uploadMode: isLarge(path, size) ? "lfs" : "regular", shouldIgnore: false }
    ));
    return { files };
  });
  write("/datasets/:owner/:name/info/lfs/objects/batch", "batch", (_, text, origin) => ({
    transfer: "basic",
    objects: batch(JSON.parse(text).objects).map((object) =>
      objects.has(object.oid)
        ? object
        : { ...object, actions: { upload: uploadAction(hub, object, origin) } }
    ),
  }));
  app.post("/api/complete", async (c) => {
    const { oid, parts } = await c.req.json();
    const bytes = Buffer.concat(parts.map(({ partNumber }) => objects.get(`${oid}.${partNumber}`)));
    objects.set(sha256(bytes), bytes);
    return c.json({});
  });
  write(`${API}/commit/main`, "commit", (c, text, origin) => {
    const repo = repoOf(hub, c);
    const [{ value: header }, ...lines] = text.trim().split("\n").map((line) => JSON.parse(line));
    if (header.parentCommit && header.parentCommit !== repo.head.sha) {
      throw new Refusal(412, "A commit has happened since");
    }
    if (lines.length > limits.commitFiles) throw new Refusal(limits.commitStatus, "Too many files");
    gate.spend("commits");
    const { sha } = repo.commit(header.summary, lines.map((line) => changeOf(hub, line)));
    return {
      success: true,
      commitOid: sha,
      commitUrl: `${origin}/datasets/${repo.id}/commit/${sha}`,
    };
  });
}

function addTags(app, hub) {
  const route = (handle) =>
    hub.gate.route("tag", "api", async (c) => {
      requireWriter(hub, c);
      await handle(repoOf(hub, c), c.req.param("ref"), c);
      return c.json({});
    });
  app.post(
    `${API}/tag/:ref`,
    route(async (repo, revision, c) => {
      const { tag } = await c.req.json();
      if (repo.tags[tag]) throw new Refusal(409, "Tag reference exists already");
      repo.tags[tag] = repo.at(revision).sha;
    }),
  );
  app.delete(
    `${API}/tag/:ref`,
    route((repo, tag) => {
      if (!repo.tags[tag]) throw missing("RevisionNotFound");
      delete repo.tags[tag];
    }),
  );
  app.get(`${API}/refs`, (c) => {
    const { head, tags } = repoOf(hub, c);
    const refs = (kind, shas) =>
      Object.entries(shas).map(([name, targetCommit]) => ({
        name,
        ref: `refs/${kind}/${name}`,
        targetCommit,
      }));
    return c.json({
      branches: refs("heads", { main: head.sha }),
      tags: refs("tags", tags),
      converts: [],
    });
  });
}

function addStorage(app, { gate, objects }) {
  function checkSignature(c) {
    if (tokenOf(c)) throw new Refusal(400, "Only one way to authenticate is allowed");
    if (!(c.req.query("expires") > Date.now())) throw new Refusal(403, "The URL has expired");
    return c.req.param("oid");
  }
  app.get(
    "/:oid",
    gate.route(
      "download",
      null,
      (c, fault) => serveBytes(c, objects.get(checkSignature(c)), { etag: '"stored"' }, fault),
    ),
  );
  app.put(
    "/:oid",
    gate.route("upload", null, async (c) => {
      const [oid, bytes] = [checkSignature(c), await bodyOf(c)];
      if (!oid.includes(".") && sha256(bytes) !== oid) throw new Refusal(400, "Wrong checksum");
      objects.set(oid, bytes);
      return c.body("", 200, { etag: `"${oid}"` });
    }),
  );
}

/** What tests use to set the scene and to look behind it. It needs no token, and has no quota. */
function addControls(app, hub) {
  const { gate, limits, repos } = hub;
  function seed(c, files) {
    if (!repos.has(idOf(c))) {
      repos.set(idOf(c), new Repo(idOf(c), "private" in c.req.query(), limits));
    }
    const changes = files.map((
      [path, bytes],
    ) => [path, bytes && fileOf(bytes, isLarge(path, bytes.length))]);
    return c.json(repos.get(idOf(c)).commit("seed", changes).sha);
  }
  app.put("/control/repos/:owner/:name/*", async (c) => seed(c, [[restOf(c, 4), await bodyOf(c)]]));
  app.post(
    "/control/repos/:owner/:name",
    async (c) =>
      seed(
        c,
        (await c.req.json()).map((
          [path, data],
        ) => [path, data === null ? null : Buffer.from(data, "base64")]),
      ),
  );
  app.get("/control/repos/:owner/:name", (c) => {
    const repo = repos.get(idOf(c));
    if (!repo) return c.json(null);
    const commits = repo.commits.map(({ sha, title, paths }) => ({ sha, title, paths }));
    const { files, card } = repo.head;
    return c.json({
      private: repo.isPrivate,
      commits,
      card,
      tags: repo.tags,
      files: [...files.keys()].sort(),
    });
  });
  app.post(
    "/control/faults",
    async (c) => c.json(gate.faults.push({ skip: 0, times: 1, ...await c.req.json() })),
  );
  app.post("/control/token", (c) => c.json(hub.writeToken += "_renewed"));
  app.delete("/control/faults", (c) => c.json(gate.faults.splice(0)));
  app.delete("/control/requests", (c) => c.json(gate.requests.splice(0)));
}

function listen(hub, ...parts) {
  const app = new Hono();
  for (const add of parts) add(app, hub);
  app.onError(({ status = 500, message, headers }) =>
    Response.json({ error: message }, { status, headers })
  );
  return serveLocally(async (request) => {
    const connection = {};
    const reply = await app.fetch(request, connection);
    return connection.isDropped ? "drop" : reply;
  }, {});
}

/** Starts the stand-in. The options replace some of its limits. */
export async function startHub(options = {}) {
  const limits = { ...LIMITS, ...options };
  const hub = {
    writeToken: WRITE_TOKEN,
    limits,
    gate: new Gate(limits),
    repos: new Map(),
    objects: new Map(),
  };
  const storage = await listen(hub, addStorage);
  hub.sign = (oid) => `${storage.url}/${oid}?expires=${Date.now() + 3_600_000}&signature=secret`;
  const front = await listen(hub, addReading, addWriting, addTags, addControls);
  const close = () => Promise.all([front.close(), storage.close()]);
  return { url: front.url, close, [Symbol.asyncDispose]: close };
}
