import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { test } from "node:test";
import { VERSION } from "../../mod.ts";
import { ROOT, start } from "../support/host.ts";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const [deno, jsr, npm] = ["deno.json", "jsr.json", "package.json"].map((path) =>
  JSON.parse(read(path))
);
const entryPoints = Object.values(deno.exports);

const sources = [
  "mod.ts",
  ...["src", "io", "emulator", "cli"].flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).filter((file) => /\.[jt]s$/.test(file))
      .map((file) => `${folder}/${file}`)
  ),
];

/** What a file imports, with relative paths taken from the top. */
function importsOf(file) {
  const code = read(file).replace(/\/\*[^]*?\*\//g, "");
  const statements = code.matchAll(
    /^(?:import|export)( type)?\b[^;"]*?from "([^"]+)";|(typeof )?\bimport\("([^"]+)"\)(\.[A-Z])?/gm,
  );
  return [...statements].map(([, type, eager, typeOf, lazy, member]) => {
    const name = eager ?? lazy;
    const target = name.startsWith(".") ? posix.join(posix.dirname(file), name) : name;
    return { target, isType: Boolean(type ?? typeOf ?? member), isLazy: Boolean(lazy) };
  });
}

test("the three manifests agree, and no lock file names a registry", () => {
  for (const [field, value] of Object.entries(jsr)) assert.deepEqual(deno[field], value);
  assert.deepEqual([npm.name, npm.version, npm.license, jsr.version], [
    jsr.name,
    VERSION,
    jsr.license,
    VERSION,
  ]);
  assert.deepEqual(
    Object.fromEntries(Object.entries(npm.exports).map(([entry, { bun }]) => [entry, bun])),
    jsr.exports,
  );
  for (const lock of ["package-lock.json", "tools/package-lock.json"]) {
    assert.doesNotMatch(read(lock), /"resolved"/);
  }
});

// A layer imports only from itself and from those before it, types included.
const LAYERS = [
  "src/base/",
  "src/media/",
  "src/http/",
  "src/api/",
  "src/rows/",
  "src/bulk/",
  "src/",
  "mod.ts",
  "io/formats/",
  "io/store/",
  "io/output/",
  "io/sources/",
  "io/sinks/",
  "io/export/",
  "io/queue/",
  "io/",
  "emulator/",
  "cli/",
];
const layerOf = (file) => LAYERS.findIndex((layer) => file.startsWith(layer));
const localImports = sources.flatMap((file) =>
  importsOf(file).filter(({ target }) => sources.includes(target)).map((
    { target },
  ) => [file, target])
);

test("imports point one way, through the layers", () => {
  assert.deepEqual(localImports.filter(([file, target]) => layerOf(target) > layerOf(file)), []);
  const loose = sources.filter((file) => /^(src|io)\/$/.test(LAYERS[layerOf(file)]));
  assert.deepEqual(loose.filter((file) => file.split("/").length > 2), [], "a folder has no layer");
});

test("no two folders import each other, directly or through others", () => {
  // Nothing in its own folder imports an entry point, so it stands apart from that folder.
  const folderOf = (file) => entryPoints.includes(`./${file}`) ? file : posix.dirname(file);
  const edges = localImports.filter(([file]) => file !== "cli/bin.ts")
    .map((pair) => pair.map(folderOf)).filter(([from, to]) => from !== to);
  for (const start of new Set(edges.map(([from]) => from))) {
    const reached = new Set(edges.filter(([from]) => from === start).map(([, to]) => to));
    for (const folder of reached) {
      for (const [from, to] of edges) if (from === folder) reached.add(to);
    }
    assert.ok(!reached.has(start), `${start} imports itself through ${[...reached]}`);
  }
});

test("the emulator shares no code that knows the wire, and only the command imports Node", () => {
  // If it shared the client's idea of the wire, it could not catch the client's mistakes.
  for (const [file, target] of localImports.filter(([file]) => file.startsWith("emulator/"))) {
    assert.match(
      target,
      /^(emulator|src\/media|src\/base(?!\/money))\//,
      `${file} imports ${target}`,
    );
  }
  for (const file of sources.filter((file) => !file.startsWith("cli/"))) {
    const loaded = importsOf(file).filter(({ isType }) => !isType).map(({ target }) => target);
    assert.deepEqual(loaded.filter((target) => target.startsWith("node:")), [], file);
  }
});

test("importing the core and every backend loads no heavy library", () => {
  const loaded = new Set(["mod.ts", "io/mod.ts"]);
  for (const file of loaded) {
    if (!sources.includes(file)) continue;
    for (const { target, isType, isLazy } of importsOf(file)) {
      if (!isType && !isLazy) loaded.add(target);
    }
  }
  assert.deepEqual([...loaded].filter((name) => !sources.includes(name)).sort(), [
    "glob-to-regex.js",
    "zod/mini",
  ]);
});

test("every file is reached, and every dependency is used", () => {
  const imported = sources.flatMap(importsOf).map(({ target }) => target);
  const roots = ["cli/bin.ts", ...entryPoints.map((path) => path.slice(2))];
  assert.deepEqual(sources.filter((file) => !roots.includes(file) && !imported.includes(file)), []);
  assert.deepEqual(
    Object.keys(npm.dependencies).filter((name) =>
      !imported.some((target) => target.startsWith(name))
    ),
    [],
  );
});

test("the public names are those of public_names.json, from which none may go", async () => {
  const { stdout } = await start("deno", ["doc", "--json", ...entryPoints]).done;
  const { nodes } = JSON.parse(stdout);
  const names = Object.entries(deno.exports).map(([entry, path]) => {
    const [, { symbols, module_doc }] = Object.entries(nodes).find(([url]) =>
      url === new URL(`../../${path}`, import.meta.url).href
    );
    assert.match(module_doc.doc, /```ts/, `${entry} has no example`);
    return [entry, symbols.map(({ name }) => name).sort()];
  });
  assert.deepEqual(Object.fromEntries(names), JSON.parse(read("tests/package/public_names.json")));
});

test("deno doc --lint and deno publish --dry-run pass, and only what users need is shipped", async () => {
  const lint = await start("deno", ["doc", "--lint", ...entryPoints]).done;
  assert.equal(lint.code, 0, lint.stderr);
  const { code, stderr } = await start("deno", ["publish", "--dry-run", "--allow-dirty"]).done;
  assert.equal(code, 0, stderr);
  assert.doesNotMatch(stderr, /warning|\/(tests|bench|tools|dist|examples)\//);
});
