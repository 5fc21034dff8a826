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

test("imports point one way", () => {
  const allowed = {
    "mod.ts": /^src\//,
    src: /^src\//,
    io: /^(io|src)\//,
    // Beside the media, only what knows nothing of the wire, so that it can catch the client's mistakes.
    emulator: /^(emulator\/|src\/media\/|src\/base\/(abort|arguments|bytes|errors|sync|text)\.ts)/,
    cli: /^(cli\/|io\/|emulator\/|src\/|mod\.ts)/,
  };
  for (const file of sources) {
    const part = file.split("/")[0];
    for (const { target, isType } of importsOf(file)) {
      if (sources.includes(target)) {
        assert.match(target, allowed[part], `${file} imports ${target}`);
      }
      if (target.startsWith("node:")) {
        assert.ok(isType || part === "cli", `${file} imports ${target}`);
      }
    }
  }
  assert.deepEqual(importsOf("src/bulk/concurrent.ts").map(({ target }) => target), [
    "src/base/abort.ts",
    "src/base/sync.ts",
  ]);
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
