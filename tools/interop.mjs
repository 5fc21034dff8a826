// Runs tests/interop, which checks this SDK against the vendor's Python SDK, NumPy, Pillow and
// pyarrow, in a Python environment of its own. Arguments go to pytest.
//
//   npm run test:interop                  everything
//   npm run test:interop -- -k sessions   only the tests with that in their name
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import ffmpeg from "@ffmpeg-installer/ffmpeg";

const root = fileURLToPath(new URL("..", import.meta.url));
const venv = join(root, ".cache", "interop-venv");
const isWindows = process.platform === "win32";
const python = join(venv, isWindows ? "Scripts/python.exe" : "bin/python");

function run(command, args, env) {
  const { status, error } = spawnSync(command, args, {
    cwd: root,
    stdio: "inherit",
    env,
  });
  if (error) {
    console.error(
      `Cannot run ${command}: ${error.message}. Set PYTHON to Python 3.11+.`,
    );
  }
  if (status !== 0) process.exit(status ?? 1);
}

const requirements = join(root, "tests", "interop", "requirements.txt");
const pins = readFileSync(requirements, "utf8");
const receipt = join(venv, "installed-requirements.txt");
if (
  !existsSync(python) || !existsSync(receipt) ||
  readFileSync(receipt, "utf8") !== pins
) {
  console.error("Installing the Python environment of the interop tests...");
  run(process.env.PYTHON ?? (isWindows ? "python" : "python3"), [
    "-m",
    "venv",
    "--clear",
    venv,
  ]);
  const flags = ["--quiet", "--no-compile", "--disable-pip-version-check"];
  run(python, [
    "-m",
    "pip",
    "install",
    ...flags,
    "--requirement",
    requirements,
  ]);
  writeFileSync(receipt, pins);
}

// The vendor's SDK looks for ffmpeg on the PATH. conftest.py shuts out real keys and addresses.
const PATH = [
  dirname(ffmpeg.path),
  join(root, "tools", "node_modules", ".bin"),
  process.env.PATH,
];
const settings = [
  "--rootdir=.",
  "--override-ini=testpaths=tests/interop",
  "-pno:cacheprovider",
];
run(python, [
  "-m",
  "pytest",
  "--quiet",
  "--tb=short",
  ...settings,
  ...process.argv.slice(2),
], {
  ...process.env,
  PATH: PATH.join(delimiter),
  FFMPEG_PATH: ffmpeg.path,
});
