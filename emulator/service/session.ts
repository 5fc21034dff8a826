import { parseJson, randomHex, toBase64 } from "../../src/base/bytes.ts";
import type { RgbFrame } from "../../src/media/pixels.ts";
import { encodePng } from "../../src/media/png.ts";
import type { Engine } from "./engine.ts";
import { checkActions } from "./form.ts";
import { invalid, Refusal } from "./refusal.ts";
import { movesFor, pan } from "../video/motion.ts";

/** The server's end of a WebSocket, whichever kind it is. */
export interface Peer {
  send(text: string): void;
  close(): void;
}

// The size of the real advance is not documented.
const ADVANCE_FRAMES = 100;

/** One interactive rollout, with its bill. */
export class EmulatedSession {
  readonly id = `session_${randomHex(32)}`;
  readonly #engine: Engine;
  #picture: RgbFrame;
  #streamed = 0;
  #paidFrames = ADVANCE_FRAMES;
  #isSettled = false;
  #work = Promise.resolve();

  constructor(engine: Engine, picture: RgbFrame) {
    engine.charge(this.id, ADVANCE_FRAMES);
    this.#engine = engine;
    this.#picture = picture;
  }

  /** Greets a client, and gives the function that takes its messages. */
  connect(peer: Peer): (text: string) => void {
    const send = (message: object): void => peer.send(JSON.stringify(message));
    send({ type: "session_started", id: this.id });
    return (text) => {
      const { type, command, actions } = Object(parseJson(text));
      if (type === "control" && command === "stop") return peer.close();
      if (type === "ping") return send({ type: "pong" });
      this.#work = this.#work.then(async () => {
        if (type !== "submit_actions") throw invalid("type", "Unknown message");
        await this.#stream(actions, send);
      }).catch((error) => {
        const isShort = error instanceof Refusal && error.status === 402;
        const code = isShort ? "insufficient_credits" : "invalid_request";
        send({
          type: "error",
          error: { code, message: error.message, ...isShort && Object(error.detail) },
        });
      });
    };
  }

  async #stream(rows: unknown, send: (message: object) => void): Promise<void> {
    const engine = this.#engine;
    if (
      !Array.isArray(rows) ||
      !rows.every((row) => Array.isArray(row) && row.length === rows[0].length)
    ) {
      throw invalid("actions", "Expected rows of equal length");
    }
    const data = Float32Array.from(rows.flat(), (value) => typeof value === "number" ? value : NaN);
    const actions = { data, shape: [rows.length, rows[0]?.length ?? 0] };
    checkActions(actions, engine.model);

    // The initial frame is echoed first.
    const moves = [...this.#streamed === 0 ? [[0, 0] as const] : [], ...movesFor(actions)];
    const unpaid = this.#streamed + moves.length - this.#paidFrames;
    if (unpaid > 0 && !this.#isSettled) {
      engine.charge(this.id, unpaid);
      this.#paidFrames += unpaid;
    }
    for (const move of moves) {
      this.#picture = pan(this.#picture, move);
      const png = await encodePng(this.#picture);
      if (this.#isSettled) return;
      this.#streamed++;
      send({ type: "frame", data: toBase64(png) });
    }
    const bill = {
      debited_mils: engine.price(this.#streamed),
      balance_mils: engine.account.balanceMils,
    };
    send({ type: "billing", frames_streamed: this.#streamed, ...bill });
    send({ type: "rollout_complete", frames_streamed_total: this.#streamed });
  }

  /** Refunds what was paid for and not streamed. */
  settle(): void {
    this.#isSettled = true;
    this.#engine.account.refund(this.id, this.#engine.price(this.#paidFrames - this.#streamed));
  }
}
