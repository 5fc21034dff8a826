/** The columns that `predictMany` and the sinks add, in the table's order, with their types. */
export const COLUMNS = {
  row_id: "string",
  file_name: "string",
  request_id: "string",
  spec: "string",
  engine_wall_ms: "double",
  estimated_charge_usd: "double",
  status: "int64",
  frame_count: "int64",
  seed: "int64",
  num_steps: "int64",
  guidance: "double",
  input_digest: "string",
  input_stamp: "string",
  emulated: "boolean",
  video_bytes: "int64",
  saved_at: "timestamp",
} as const;

/** The name of one of our columns. */
export type Column = keyof typeof COLUMNS;

/** Copies metadata, and renames each field that has one of these names to `_source_<name>`. */
export function withoutClashes(
  metadata: Readonly<Record<string, unknown>> | undefined,
  names: readonly string[] = Object.keys(COLUMNS),
): Record<string, unknown> {
  const source = metadata ?? {};
  return Object.fromEntries(
    Object.entries(source).map(([name, value]) => {
      if (names.includes(name)) {
        do name = `_source_${name}`; while (Object.hasOwn(source, name));
      }
      return [name, value];
    }),
  );
}
