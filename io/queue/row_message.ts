import * as z from "zod/mini";

const fileSchema = z.object({ key: z.string(), size: z.number(), version: z.string() });

/** The schema of a {@linkcode RowMessage}. */
export const rowMessageSchema = z.object({
  dream: z.literal(1),
  rowId: z.string(),
  frame: fileSchema,
  actions: z.optional(fileSchema),
  /** The number of frames that the job has reserved money for. */
  frames: z.number(),
  /** The key to save the video under. */
  fileName: z.string(),
  /** The version of the file under that key that must be replaced, if there is one. */
  replaces: z.optional(z.string()),
});

/**
 * The body of a message. It holds the keys of one row, and never the row's content. A message may
 * be read by a later release than the one that sent it, so its fields must not change.
 */
export type RowMessage = Readonly<z.infer<typeof rowMessageSchema>>;

/** Parses the body of a message, or returns `undefined` if it has another form. */
export function parseRowMessage(body: unknown): RowMessage | undefined {
  return z.safeParse(rowMessageSchema, body).data;
}
