// Runs tests/interop, which checks this SDK against the vendor's Python SDK, NumPy, Pillow and
// pyarrow, in a Python environment of its own. Arguments go to pytest.
//
//   npm run test:interop                  everything but LeRobot's loader
//   npm run test:interop -- -k sessions   only the tests with that in their name
//   npm run test:lerobot                  LeRobot's loader, which needs micromamba for its torch
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import ffmpeg from "@ffmpeg-installer/ffmpeg";

const root = fileURLToPath(new URL("..", import.meta.url));
const isWindows = process.platform === "win32";
const LOADER_TESTS = "tests/interop/lerobot_loader";
const LEROBOT = "lerobot==0.7.1";
// PyPI's torch comes with gigabytes of GPU libraries, and conda-forge has a build without them.
const CONDA_PACKAGES = ["python=3.12", "pytorch-cpu", "torchvision=*=cpu*", "pip"];

function run(command, args, env) {
  const { status, error } = spawnSync(command, args, { cwd: root, stdio: "inherit", env });
  if (error) {
    const advice = command === "micromamba"
      ? "Install it from https://mamba.readthedocs.io"
      : "Set PYTHON to Python 3.11+";
    console.error(`Cannot run ${command}: ${error.message}. ${advice}.`);
  }
  if (status !== 0) process.exit(status ?? 1);
}

function pipInstall(python, ...args) {
  const flags = ["--quiet", "--no-compile", "--disable-pip-version-check", "--no-warn-conflicts"];
  run(python, ["-m", "pip", "install", ...flags, ...args]);
}

const SUITES = {
  interop: {
    folder: join(root, ".cache", "interop-venv"),
    python: isWindows ? "Scripts/python.exe" : "bin/python",
    tests: "tests/interop",
    flags: [`--ignore=${LOADER_TESTS}`],
    create(folder) {
      run(process.env.PYTHON ?? (isWindows ? "python" : "python3"), ["-m", "venv", folder]);
    },
  },
  lerobot: {
    folder: join(root, ".cache", "lerobot-env"),
    python: isWindows ? "python.exe" : "bin/python",
    tests: LOADER_TESTS,
    flags: [],
    create(folder, python) {
      run("micromamba", ["create", "-qy", "-p", folder, "-c", "conda-forge", ...CONDA_PACKAGES]);
      pipInstall(python, "--no-deps", LEROBOT);
    },
  },
};

const isLoader = process.argv[2] === "--lerobot";
const suite = isLoader ? SUITES.lerobot : SUITES.interop;
const python = join(suite.folder, suite.python);
const requirements = join(root, suite.tests, "requirements.txt");
const pins = readFileSync(requirements, "utf8") + (isLoader ? LEROBOT : "");
const receipt = join(suite.folder, "installed-requirements.txt");
if (!existsSync(python) || !existsSync(receipt) || readFileSync(receipt, "utf8") !== pins) {
  console.error(`Installing the Python environment of ${suite.tests}...`);
  rmSync(suite.folder, { recursive: true, force: true });
  suite.create(suite.folder, python);
  pipInstall(python, "--requirement", requirements);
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
  `--override-ini=testpaths=${suite.tests}`,
  ...suite.flags,
  "-pno:cacheprovider",
];
run(python, [
  "-m",
  "pytest",
  "--quiet",
  "--tb=short",
  ...settings,
  ...process.argv.slice(isLoader ? 3 : 2),
], {
  ...process.env,
  PATH: PATH.join(delimiter),
  FFMPEG_PATH: ffmpeg.path,
});
