// The statistics that LeRobot normalises a feature with, gathered in constant memory.

/** Each statistic by its name in `meta/stats.json`, with one value for each column. */
export type Summary = Record<string, number[]>;

const QUANTILES = { q01: 0.01, q10: 0.1, q50: 0.5, q90: 0.9, q99: 0.99 };
const SAMPLE_ROWS = 20_000;
// The fractional parts of this number's multiples are spread evenly from 0 to 1.
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;

/** Gathers rows of numbers. The quantiles come from an even sample, and the rest are exact. */
export class Statistics {
  readonly #min: Float64Array;
  readonly #max: Float64Array;
  readonly #mean: Float64Array;
  /** The sums of the squared distances from the mean, as in Welford's method. */
  readonly #squares: Float64Array;
  /** The sample of each column. */
  readonly #samples: Float64Array[];
  #count = 0;

  constructor(width: number) {
    this.#min = new Float64Array(width).fill(Infinity);
    this.#max = new Float64Array(width).fill(-Infinity);
    this.#mean = new Float64Array(width);
    this.#squares = new Float64Array(width);
    this.#samples = Array.from({ length: width }, () => new Float64Array(SAMPLE_ROWS));
  }

  /** Adds a row. */
  add(row: ArrayLike<number>): void {
    const count = ++this.#count;
    // A place past the end of the sample is ignored, so each row is as likely to be kept as another.
    const place = count <= SAMPLE_ROWS ? count - 1 : Math.floor(count * GOLDEN_RATIO % 1 * count);
    for (let column = 0; column < this.#mean.length; column++) {
      const value = row[column];
      const distance = value - this.#mean[column];
      this.#mean[column] += distance / count;
      this.#squares[column] += distance * (value - this.#mean[column]);
      this.#min[column] = Math.min(this.#min[column], value);
      this.#max[column] = Math.max(this.#max[column], value);
      if (place < SAMPLE_ROWS) this.#samples[column][place] = value;
    }
  }

  /** Returns the statistics of the rows so far. */
  summarize(): Summary {
    const sorted = this.#samples.map((sample) => sample.slice(0, this.#count).sort());
    const quantiles = Object.entries(QUANTILES).map(([name, share]) =>
      [name, sorted.map((values) => values[Math.round(share * (values.length - 1))])] as const
    );
    return {
      min: [...this.#min],
      max: [...this.#max],
      mean: [...this.#mean],
      std: Array.from(this.#squares, (squares) => Math.sqrt(squares / this.#count)),
      ...Object.fromEntries(quantiles),
    };
  }
}
