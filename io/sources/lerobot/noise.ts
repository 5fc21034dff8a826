import { sha256 } from "../../../src/base/bytes.ts";

/**
 * Makes a generator of nearly normal noise, with mean 0 and standard deviation 1. Its output must
 * never change, because a row whose bytes differ is bought again. So it uses only exact arithmetic:
 * the last bit of `Math.log` or `Math.cos` differs between runtimes.
 */
export async function seededNoise(seed: string): Promise<() => number> {
  const hex = await sha256(seed);
  let [a, b, c, counter] = [0, 8, 16, 24].map((at) => parseInt(hex.slice(at, at + 8), 16) | 0);

  // This is Chris Doty-Humphrey's sfc32 generator.
  function uniform(): number {
    const result = (a + b + counter) | 0;
    counter = (counter + 1) | 0;
    a = b ^ (b >>> 9);
    b = (c + (c << 3)) | 0;
    c = (((c << 21) | (c >>> 11)) + result) | 0;
    return (result >>> 0) / 0x1_0000_0000;
  }

  // The sum of twelve uniform values has a variance of 1 and is very nearly normal.
  return () => {
    let sum = -6;
    for (let i = 0; i < 12; i++) sum += uniform();
    return sum;
  };
}
