// Runs tests/interop, which checks this SDK against the vendor's Python SDK, NumPy, Pillow and
// pyarrow. Arguments go to pytest.
//
//   deno task test:interop               everything but LeRobot's loader
//   deno task test:interop -k sessions   only the tests with that in their name
//   deno task test:lerobot               LeRobot's loader
import { delimiter, dirname } from "node:path";
import process from "node:process";
import { ROOT, setUpEnvironment } from "./environment.ts";
import { runOrExit } from "./install.mjs";
import { exitUnlessCanRun } from "./programs.ts";
import { installPython, INTEROP, LEROBOT } from "./python.ts";

const isLoader = process.argv[2] === "--lerobot";
const environment = isLoader ? LEROBOT : INTEROP;
exitUnlessCanRun(environment.tests, [environment.creator, "deno", "bun"]);
installPython(environment);
setUpEnvironment();

const settings = [
  ...["--quiet", "--tb=short", "--rootdir=.", "-pno:cacheprovider"],
  `--override-ini=testpaths=${environment.tests}`,
  ...isLoader ? [] : [`--ignore=${LEROBOT.tests}`],
];
// The vendor's SDK looks for ffmpeg on the PATH.
const PATH = [dirname(process.env.FFMPEG_PATH!), process.env.PATH].join(delimiter);
runOrExit(
  environment.python,
  ["-m", "pytest", ...settings, ...process.argv.slice(isLoader ? 3 : 2)],
  { cwd: ROOT, env: { ...process.env, PATH } },
);
