import type { OpenOptions, RolloutRecord, Sink, SinkExtras, SinkWriter } from "./sink.ts";
import { ConflictError, type DreamError } from "../base/errors.ts";
import { warn } from "../base/log.ts";
import { markUnshared } from "../base/memory.ts";
import { toStorageError } from "../base/storage_error.ts";
import { count } from "../base/text.ts";

interface Destination extends Required<SinkExtras> {
  /** A saved video stays in nobody's hands, so a run may free it. */
  readonly keepsNoBytes?: boolean;
}

/**
 * Makes a stream over a destination. It opens at the first record and overlaps a few saves. It
 * finishes the destination however it ends, so an aborted pipe keeps what was written.
 */
export function createSink(destination: Destination): Sink {
  const open = shareWriter(destination);
  const saves = new Set<Promise<void>>();
  const conflicts: DreamError[] = [];
  let opening: Promise<SinkWriter> | undefined;
  let failure: DreamError | undefined;

  async function finish(): Promise<void> {
    await Promise.all(saves);
    await (await opening)?.close().catch((error) =>
      failure ??= toStorageError("write the table", error)
    );
    if (failure) throw failure;
    if (conflicts.length === 0) return;
    const others = conflicts.length > 1
      ? `. The same goes for ${count(conflicts.length - 1, "other row")}`
      : "";
    throw new ConflictError(conflicts[0].message + others);
  }

  const stream = new WritableStream<RolloutRecord>({
    async write(record): Promise<void> {
      const writer = await (opening ??= open());
      const save = writer.save(record).catch((error) => {
        if (error instanceof ConflictError) conflicts.push(error);
        else failure ??= toStorageError("save a video", error);
      }).then(() => void saves.delete(save));
      saves.add(save);
      if (saves.size >= writer.concurrency) await Promise.race(saves);
      // After a write throws, the stream calls neither `close` nor `abort`.
      if (failure) await finish();
    },
    close(): Promise<void> {
      opening ??= open();
      return finish();
    },
    // A pipe rejects with this hook's error in place of the one that ended it, so it only warns.
    abort: () => finish().catch((error) => warn(error.message)),
  });
  return Object.assign(stream, { uri: destination.uri, saved: destination.saved, open });
}

/** Lets a `resume` transform and the stream after it use one writer, which the last one closes. */
function shareWriter(destination: Destination): Destination["open"] {
  let shared: Promise<SinkWriter> | undefined;
  let users = 0;
  function leave(): boolean {
    if (--users === 0) shared = undefined;
    return users === 0;
  }
  return async (options: OpenOptions = {}) => {
    users++;
    shared ??= destination.open({ ...options, onWarning: options.onWarning ?? warn });
    const writer = await shared.catch((error) => {
      leave();
      throw error;
    });
    const save: SinkWriter["save"] = (record) => writer.save(record);
    let closing: Promise<void> | undefined;
    return {
      saved: writer.saved,
      concurrency: writer.concurrency,
      leaseLost: writer.leaseLost,
      save: destination.keepsNoBytes ? markUnshared(save) : save,
      fail: writer.fail?.bind(writer),
      close: () => closing ??= leave() ? writer.close() : Promise.resolve(),
    };
  };
}
