import { checkArgument, is } from "../base/arguments.ts";
import { ConflictError, InputValidationError, toStorageError } from "../base/errors.ts";
import { warn } from "../base/log.ts";
import { lazy } from "../base/sync.ts";
import { count, describe, messageOf } from "../base/text.ts";
import { decideOverwrite, toNewVideo } from "./overwrite.ts";
import {
  bindWriter,
  type OpenOptions,
  type RolloutRecord,
  type Sink,
  type SinkExtras,
  type SinkWriter,
} from "./sink.ts";

/** Makes a sink from the functions that read and open its destination. */
export function createSink({ uri, saved, open }: Required<SinkExtras>): Sink {
  async function openWriter(options: OpenOptions = {}): Promise<SinkWriter> {
    const writer = bindWriter(await open({ ...options, onWarning: options.onWarning ?? warn }));
    return { ...writer, close: lazy(writer.close) };
  }
  return Object.assign(writerToStream(openWriter, warn), { uri, saved, open: openWriter });
}

/** Checks that a value is a record. */
export function checkRecord(record: RolloutRecord): void {
  checkArgument("save a video", "rowId", record?.rowId, is.text);
  if ("frameBytes" in record && !record.mp4Bytes) {
    throw new InputValidationError(
      "Cannot save a video: expected a record, received a row that has not been bought. " +
        "Put .pipeThrough(client.predictMany()) before .pipeTo",
    );
  }
  checkArgument("save a video", "mp4Bytes", record.mp4Bytes, is.bytes);
}

/**
 * The one adapter from a writer to a stream. It opens the writer at the first record, and lets a
 * few saves overlap. It closes the writer however the stream ends, so an aborted pipe keeps what it
 * wrote. A conflict does not stop the stream, but makes it reject when it closes.
 */
export function writerToStream(
  open: () => Promise<SinkWriter>,
  onWarning: (message: string) => void,
): WritableStream<RolloutRecord> {
  const saves = new Set<Promise<void>>();
  const conflicts: ConflictError[] = [];
  let opening: Promise<SinkWriter> | undefined;
  let failure: Error | undefined;
  let hasWarned = false;

  async function save(writer: SinkWriter, record: RolloutRecord): Promise<void> {
    try {
      checkRecord(record);
      const saved = hasWarned ? undefined : await writer.saved.get(record.rowId);
      if (saved && !hasWarned && decideOverwrite(saved, toNewVideo(record)) !== "write") {
        hasWarned = true;
        onWarning(
          `The destination already has the row ${describe(record.rowId)}, so it may have been ` +
            'paid for twice. To skip saved rows, pass this sink to predictMany as "resume"',
        );
      }
      await writer.save(record);
      await writer.ready?.();
    } catch (error) {
      if (error instanceof ConflictError) conflicts.push(error);
      else failure ??= toStorageError("save a video", error);
    }
  }

  async function finish(): Promise<void> {
    await Promise.all(saves);
    const writer = await opening;
    await writer?.close().catch((error) => failure ??= toStorageError("write the table", error));
    if (failure) throw failure;
    if (conflicts.length === 0) return;
    const others = `. The same goes for ${count(conflicts.length - 1, "other row")}`;
    throw new ConflictError(conflicts[0].message + (conflicts.length > 1 ? others : ""));
  }

  return new WritableStream({
    async write(record): Promise<void> {
      const writer = await (opening ??= open());
      const saving: Promise<void> = save(writer, record).then(() => void saves.delete(saving));
      saves.add(saving);
      if (saves.size >= writer.concurrency) await Promise.race(saves);
      // After a write throws, a stream calls neither `close` nor `abort`.
      if (failure) await finish();
    },
    close(): Promise<void> {
      opening ??= open();
      return finish();
    },
    // If this hook threw, a pipe would reject with its error and hide the one that ended the pipe.
    abort: () => finish().catch((error) => onWarning(messageOf(error))),
  });
}
