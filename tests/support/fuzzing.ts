import process from "node:process";

/** Settings for a property test: seeded and quick, unless FUZZ_SCALE or FUZZ_SEED say otherwise. */
export function fuzzing(numRuns) {
  return {
    numRuns: numRuns * Number(process.env.FUZZ_SCALE ?? 1),
    seed: Number(process.env.FUZZ_SEED ?? 1),
  };
}
