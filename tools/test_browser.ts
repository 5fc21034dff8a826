// Runs the viewer's tests in Chromium. They start the viewer on each runtime.
import process from "node:process";
import { setUpEnvironment } from "./environment.ts";
import { testOn } from "./execute.ts";
import { exitUnlessCanRun } from "./programs.ts";

exitUnlessCanRun("tests/browser", ["chromium", "node", "deno", "bun"]);
setUpEnvironment();
const print = (text: string): void => void process.stdout.write(text);
const { passed, failed } = await testOn("node", ["tests/browser/viewer.ts"], print);
console.log(`${passed} passed, ${failed} failed`);
process.exit(failed > 0 || passed === 0 ? 1 : 0);
