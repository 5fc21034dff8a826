import * as z from "zod/mini";
import type { StoredFile } from "../store/store.ts";

/** The body of a message: the keys of one row, never its content. Messages outlive a release. */
export interface Ticket {
  readonly dream: 1;
  readonly rowId: string;
  readonly frame: StoredFile;
  readonly actions?: StoredFile;
  /** The frames that the job has set money aside for. */
  readonly frames: number;
  /** Where the video goes. */
  readonly fileName: string;
  /** The version of the file that is there and must be replaced, if there is one. */
  readonly replaces?: string;
}

const file = z.object({ key: z.string(), size: z.number(), version: z.string() });

const ticket: z.ZodMiniType<Ticket> = z.object({
  dream: z.literal(1),
  rowId: z.string(),
  frame: file,
  actions: z.optional(file),
  frames: z.number(),
  fileName: z.string(),
  replaces: z.optional(z.string()),
});

/** Reads the body of a message, or gives `undefined` if it is no ticket. */
export function readTicket(body: unknown): Ticket | undefined {
  return z.safeParse(ticket, body).data;
}
