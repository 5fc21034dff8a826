// The names by which a frame and its actions find each other. A name depends only on the options
// and on the key of one file, so no other file can change it.
import { folderOf, toPrefix } from "../../store/store.ts";
import { Glob, nameOf, stemOf } from "./globs.ts";
import {
  compileIdPattern,
  DEFAULT_ACTIONS_GLOB,
  DEFAULT_FRAME_GLOB,
  type PairingOptions,
} from "./options.ts";

/** Names frames and actions as some {@linkcode PairingOptions} say. */
export class FileNames {
  readonly frameGlob: Glob;
  readonly actionsGlob: Glob;
  /** Whether actions may lie anywhere but at their usual path. Only an option can say so. */
  readonly allowsOtherPaths: boolean;
  readonly #idPattern: RegExp | undefined;
  /** What follows the id in the usual path of the actions, if an id pattern is used. */
  readonly #suffix: string | undefined;

  constructor({ frameGlob, actionsGlob, idPattern }: PairingOptions) {
    const actions = (actionsGlob ?? DEFAULT_ACTIONS_GLOB).normalize("NFC");
    this.frameGlob = new Glob(frameGlob ?? DEFAULT_FRAME_GLOB);
    this.actionsGlob = new Glob(actions);
    this.allowsOtherPaths = Boolean(frameGlob ?? actionsGlob ?? idPattern);
    this.#idPattern = idPattern ? compileIdPattern(idPattern) : undefined;
    this.#suffix = idPattern ? /\*([^*?[\]{}()/]+)$/.exec(actions)?.[1] : undefined;
  }

  /** The id of a frame whose actions are at their usual path. It is `""` if the frame has none. */
  usualId(frameKey: string): string {
    return this.#idPattern ? this.#matchId(frameKey)?.[1] ?? "" : stemOf(frameKey);
  }

  /** The usual path of the actions for an id, or `undefined` if the glob for actions forbids it. */
  usualPath(id: string): string | undefined {
    const path = id + (this.#suffix ?? ".npy");
    return this.actionsGlob.matches(path) ? path : undefined;
  }

  /** The id for which this key is the usual path. */
  idOfActions(key: string): string {
    return this.#suffix ? key.normalize("NFC").slice(0, -this.#suffix.length) : stemOf(key);
  }

  /** The id of a frame whose actions are elsewhere. It leaves out what all frames have in common. */
  shortId(frameKey: string): string {
    return !this.#idPattern && this.frameGlob.wildcardParts(frameKey) || this.usualId(frameKey);
  }

  /** The names to look for, in order, if a frame's actions are not at their usual path. */
  ofFrame(key: string): string[] {
    const names = [this.frameGlob.wildcardParts(key), this.frameGlob.wildcardText(key)];
    const folder = this.#episodeFolder(key);
    return [...this.#idPattern ? [this.usualId(key)] : [], ...names, ...folder ? [folder] : []];
  }

  /** The names under which an actions file is found. The name of a folder ends in a slash. */
  ofActions(key: string): string[] {
    const names = [this.actionsGlob.wildcardParts(key), this.actionsGlob.wildcardText(key)];
    return [...names, `${folderOf(key)}/`, ...this.#idPattern ? [stemOf(nameOf(key))] : []];
  }

  /** The folder that a frame's id comes from, or `""` if the id comes from the file's name. */
  #episodeFolder(key: string): string {
    const match = this.#matchId(key);
    if (!match) return this.frameGlob.hasFixedName ? toPrefix(folderOf(key)) : "";
    const [, idEnd] = match.indices![1]!;
    return match.input.slice(0, match.input.indexOf("/", idEnd) + 1);
  }

  #matchId(key: string): RegExpExecArray | null | undefined {
    const pattern = this.#idPattern;
    return pattern &&
      (pattern.exec(key) ?? pattern.exec(key.normalize("NFC")) ??
        pattern.exec(key.normalize("NFD")));
  }
}
