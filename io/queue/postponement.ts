// A consumer that cannot finish its batch leaves a note. The cron run and other consumers read it.
import * as z from "zod/mini";
import { encodeText, parseJson } from "../../src/base/bytes.ts";
import type { Destination } from "../output/destination.ts";

const postponementSchema = z.object({
  /** When the note was written, in Unix milliseconds. */
  at: z.number(),
  /** When the postponed messages are delivered again. */
  until: z.number(),
  /** The message of the error that ended the batch. */
  reason: z.string(),
  /** The rows of the batch that are paid for and not saved. */
  paidRowIds: z.array(z.string()),
  /** Whether the engine has lost replies, and no batch has ended well since. */
  needsProbe: z.boolean(),
});

/** The note of the last batch that a consumer could not finish. */
export type Postponement = z.infer<typeof postponementSchema>;

function keyOf({ layout }: Destination): string {
  return `${layout.work}/postponed.json`;
}

/** Reads the note, if there is one. */
export async function readPostponement(
  destination: Destination,
): Promise<Postponement | undefined> {
  const found = await destination.store.get(keyOf(destination));
  return z.safeParse(postponementSchema, found && parseJson(found.bytes)).data;
}

/** Replaces the note. It never rejects, because the next such batch writes the note again. */
export async function writePostponement(
  destination: Destination,
  note: Postponement,
): Promise<void> {
  await destination.store.put(keyOf(destination), encodeText(JSON.stringify(note))).catch(() => {});
}
