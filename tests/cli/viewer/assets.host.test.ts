import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Script } from "node:vm";
import { ASSETS } from "../../../cli/viewer/assets.ts";
import { ROOT } from "../../support/host.ts";

const PAGE = join(ROOT, "cli/viewer/page");
const script = ASSETS.find(({ path }) => path === "/viewer.js").text;
const sources = readdirSync(PAGE).filter((name) => name.endsWith(".js"))
  .map((name) => readFileSync(join(PAGE, name), "utf8")).join("");
const functionsIn = (code, pattern) => [...code.matchAll(pattern)].map(([, name]) => name).sort();

test("the page's modules hold only imports and exported functions", () => {
  const topLevel = sources.match(/^[a-z].*/gm);
  const allowed = /^(import \{ \w+(, \w+)* \} from "\.\/\w+\.js";|export (async )?function )/;
  assert.deepEqual(topLevel.filter((line) => !allowed.test(line)), []);
});

test("the page's script parses, and declares each function of those modules once", () => {
  const names = functionsIn(sources, /^export (?:async )?function (\w+)/gm);
  assert.deepEqual(names, [...new Set(names)]);
  assert.deepEqual(functionsIn(script, /\n\n(?:async )?function (\w+)/g), names);
  assert.doesNotThrow(() => new Script(script));
});
