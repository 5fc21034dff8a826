import { parseJson, randomHex, toBase64 } from "../../src/base/bytes.ts";
import type { NdArray } from "../../src/media/npy.ts";
import type { RgbFrame } from "../../src/media/pixels.ts";
import { encodePng } from "../../src/media/png.ts";
import type { Engine } from "./engine.ts";
import { checkActions } from "./form.ts";
import { HttpError, invalidField } from "./http_error.ts";
import { movesFor, pan } from "../video/motion.ts";

/** The server's end of a WebSocket, either over the network or in this process. */
export interface Peer {
  send(text: string): void;
  close(): void;
}

// A session pays for this many frames when it starts. The real number is not documented.
const ADVANCE_FRAMES = 100;

/** One interactive session, and what it has been charged. */
export class EmulatedSession {
  readonly id = `session_${randomHex(32)}`;
  readonly #engine: Engine;
  #picture: RgbFrame;
  #streamedFrames = 0;
  #paidFrames = ADVANCE_FRAMES;
  #isSettled = false;
  #lastTask = Promise.resolve();

  constructor(engine: Engine, picture: RgbFrame) {
    engine.charge(this.id, ADVANCE_FRAMES);
    this.#engine = engine;
    this.#picture = picture;
  }

  /** Sends `session_started` to a client. Returns the function that handles its messages. */
  connect(peer: Peer): (text: string) => void {
    const send = (message: object): void => peer.send(JSON.stringify(message));
    send({ type: "session_started", id: this.id });
    return (text) => {
      const { type, command, actions } = Object(parseJson(text));
      if (type === "control" && command === "stop") return peer.close();
      if (type === "ping") return send({ type: "pong" });
      this.#lastTask = this.#lastTask.then(async () => {
        if (type !== "submit_actions") throw invalidField("type", "Unknown message");
        await this.#stream(actions, send);
      }).catch((error) => send({ type: "error", error: toErrorJson(error) }));
    };
  }

  async #stream(rows: unknown, send: (message: object) => void): Promise<void> {
    const engine = this.#engine;
    const actions = toActions(rows);
    checkActions(actions, engine.model);

    // A session's first frame is the initial frame, unchanged.
    const moves = movesFor(actions);
    if (this.#streamedFrames === 0) moves.unshift([0, 0]);
    this.#payUpTo(this.#streamedFrames + moves.length);
    for (const move of moves) {
      this.#picture = pan(this.#picture, move);
      const png = await encodePng(this.#picture);
      if (this.#isSettled) return;
      this.#streamedFrames++;
      send({ type: "frame", data: toBase64(png) });
    }
    const bill = {
      debited_mils: engine.price(this.#streamedFrames),
      balance_mils: engine.account.balanceMils,
    };
    send({ type: "billing", frames_streamed: this.#streamedFrames, ...bill });
    send({ type: "rollout_complete", frames_streamed_total: this.#streamedFrames });
  }

  /** Charges for any of the session's first `frameCount` frames that are not paid for yet. */
  #payUpTo(frameCount: number): void {
    const unpaid = frameCount - this.#paidFrames;
    if (unpaid <= 0 || this.#isSettled) return;
    this.#engine.charge(this.id, unpaid);
    this.#paidFrames += unpaid;
  }

  /** Ends the session, and refunds the frames that were paid for but not streamed. */
  settle(): void {
    this.#isSettled = true;
    const unusedFrames = this.#paidFrames - this.#streamedFrames;
    this.#engine.account.refund(this.id, this.#engine.price(unusedFrames));
  }
}

/** Converts the rows of a `submit_actions` message. A value that is not a number becomes NaN. */
function toActions(rows: unknown): NdArray<Float32Array> {
  const isTable = Array.isArray(rows) &&
    rows.every((row) => Array.isArray(row) && row.length === rows[0].length);
  if (!isTable) throw invalidField("actions", "Expected rows of equal length");
  const data = Float32Array.from(rows.flat(), (value) => typeof value === "number" ? value : NaN);
  return { data, shape: [rows.length, rows[0]?.length ?? 0] };
}

function toErrorJson(error: Error): object {
  const { message } = error;
  return error instanceof HttpError && error.status === 402
    ? { code: "insufficient_credits", message, ...Object(error.detail) }
    : { code: "invalid_request", message };
}
