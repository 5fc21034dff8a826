import { isAbortReason, onAbort } from "../base/abort.ts";
import { toStorageError } from "../base/errors.ts";
import { deferred } from "../base/sync.ts";
import type { Source, SourceLike, SourceRow } from "../rows/source.ts";
import type { SourceReceiver } from "../rows/source_stream.ts";
import type { RunContext } from "./run_context.ts";

/** The writable side of the `predictMany` stage, and the source that it turns out to be given. */
export interface StageInput {
  readonly writable: SourceReceiver;
  /** Resolves to a source that is piped in whole, or else to the rows that are written. */
  readonly source: Promise<SourceLike>;
}

/** Makes the writable side of the stage. */
export function createStageInput({ control, concurrency }: RunContext): StageInput {
  const source = deferred<SourceLike>();
  // The buffer lets a program write a few rows before it starts to read.
  const buffer = new TransformStream<SourceRow, SourceRow>({}, {}, {
    highWaterMark: 2 * concurrency,
  });
  const rows = buffer.writable.getWriter();
  let hasRows = false;

  function useWrittenRows(): WritableStreamDefaultWriter<SourceRow> {
    hasRows = true;
    source.resolve(buffer.readable);
    return rows;
  }

  function onPipeAbort(reason: unknown): void {
    control.halt(reason);
    control.endWaits();
  }

  const writable = new WritableStream<SourceRow>({
    start(controller): void {
      // When the run stops, it stops waiting for a source and cancels whatever is piped in.
      onAbort(control.intakeSignal, (reason) => {
        useWrittenRows();
        controller.error(reason);
        if (!buffer.readable.locked) buffer.readable.cancel(reason).catch(() => {});
      });
    },
    write: (row) => useWrittenRows().write(row),
    close: () => useWrittenRows().close(),
    abort(reason): Promise<void> {
      // An aborted pipe stops the buying. A source that fails still has its earlier rows bought.
      if (isAbortReason(reason)) onPipeAbort(reason);
      else control.rejectWith(toStorageError("read the source", reason));
      return useWrittenRows().close().catch(() => {});
    },
  });

  function takeSource(whole: Source, signal?: AbortSignal): boolean {
    if (hasRows || writable.locked) return false;
    // This locks the stream, as any pipe would.
    writable.getWriter();
    control.watch(signal, onPipeAbort);
    source.resolve(whole);
    return true;
  }
  return { writable: Object.assign(writable, { takeSource }), source: source.promise };
}
