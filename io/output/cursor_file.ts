import { encodeText, parseJson } from "../../src/base/bytes.ts";
import type { Shard } from "../../src/rows/shard.ts";
import type { CursorStore } from "../../src/rows/sink.ts";
import type { Destination } from "./destination.ts";
import { shardFileKey } from "./layout.ts";

/** Keeps the place where the last run of a large job, or of one shard of it, stopped listing. */
export function cursorFile({ store, layout }: Destination, shard?: Shard): CursorStore {
  const key = shardFileKey(layout, "cursor", shard);
  return {
    async read(): Promise<string | undefined> {
      const found = await store.get(key);
      const { cursor } = Object(found && parseJson(found.bytes));
      return typeof cursor === "string" ? cursor : undefined;
    },
    async write(cursor): Promise<void> {
      if (cursor === undefined) await store.delete([key]);
      else await store.put(key, encodeText(JSON.stringify({ cursor })));
    },
  };
}
