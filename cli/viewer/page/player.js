/** @import { Rollout } from "./protocol.ts" */
import { urlOf } from "./api.js";
import { allowsAutoplay, byId, onKeys, setPlaying, setSource, setText } from "./dom.js";

/**
 * @typedef {object} Player
 * @property {(rollout?: Rollout) => void} load Loads a rollout. Without one, the player stops.
 * @property {(count: number | undefined) => void} setFrameCount
 */

/**
 * Sets up the player. The recorded clip is kept in sync with the predicted video.
 * @returns {Player}
 */
export function createPlayer() {
  const usualFramesPerSecond = 10;
  const [predicted, recorded] = [byId("predicted", "video"), byId("recorded", "video")];
  const [scrubber, speed] = [byId("scrubber", "input"), byId("speed", "select")];
  /** @type {number | undefined} */
  let knownCount;
  let animation = 0;

  const frameCount = () => knownCount ?? Math.round(predicted.duration * usualFramesPerSecond);
  /** @type {(video: HTMLVideoElement) => number} */
  const frameOf = ({ currentTime, duration }) =>
    Math.min(frameCount() - 1, Math.floor(currentTime / duration * frameCount()));

  /**
   * @param {HTMLVideoElement} video
   * @param {number} frame
   */
  function pauseAt(video, frame) {
    video.pause();
    frame = Math.max(0, Math.min(frameCount() - 1, frame));
    // Seeking the last frame twice would make Chromium loop.
    if (!video.duration || frame === frameOf(video)) return;
    // Seek to the middle of the frame, because its start may round to the previous frame.
    video.currentTime = (frame + 0.5) / frameCount() * video.duration;
  }

  function syncRecorded() {
    const scale = recorded.duration / predicted.duration;
    if (!Number.isFinite(scale) || recorded.seeking) return;
    if (predicted.paused) return pauseAt(recorded, frameOf(predicted));
    const gap = predicted.currentTime - recorded.currentTime / scale;
    // Both loop, so one may be at its end while the other has just begun again.
    const lag = gap - Math.round(gap / predicted.duration) * predicted.duration;
    const framesBehind = lag / predicted.duration * frameCount();
    // Seeking makes playback stutter, so a small lag is corrected by changing the speed.
    if (Math.abs(framesBehind) > 2) recorded.currentTime = predicted.currentTime * scale;
    const speedFactor = Math.abs(framesBehind) < 0.1 ? 1 : 1 + Math.sign(lag) * 0.2;
    const rate = predicted.playbackRate * scale * speedFactor;
    // Browsers throw an error for a rate outside these bounds.
    recorded.playbackRate = Math.max(1 / 16, Math.min(16, rate));
    if (recorded.paused) setPlaying(recorded, true);
  }

  function updateControls() {
    animation = requestAnimationFrame(updateControls);
    byId("play").ariaPressed = String(!predicted.paused);
    byId("unplayable").hidden = !predicted.error;
    if (!predicted.duration) return setText("frame", "");
    scrubber.max = String(frameCount() - 1);
    scrubber.valueAsNumber = frameOf(predicted);
    setText("frame", `${frameOf(predicted) + 1} / ${frameCount()}`);
    syncRecorded();
  }

  /** @type {(frame: number) => void} */
  const seek = (frame) => pauseAt(predicted, frame);
  const toggle = () => setPlaying(predicted, predicted.paused);
  const [back, forward] = [() => seek(frameOf(predicted) - 1), () => seek(frameOf(predicted) + 1)];
  for (const node of [byId("play"), predicted, recorded]) node.addEventListener("click", toggle);
  byId("back").addEventListener("click", back);
  byId("forward").addEventListener("click", forward);
  scrubber.addEventListener("input", () => seek(scrubber.valueAsNumber));
  speed.addEventListener("change", () => {
    predicted.playbackRate = predicted.defaultPlaybackRate = Number(speed.value);
  });
  onKeys(byId("detail"), {
    " ": toggle,
    ArrowLeft: back,
    ArrowRight: forward,
    Home: () => seek(0),
    End: () => seek(Infinity),
  });

  return {
    load(rollout) {
      knownCount = undefined;
      cancelAnimationFrame(animation);
      setSource(predicted, rollout && urlOf(rollout.file, rollout.version));
      setSource(recorded, rollout?.recorded && urlOf(rollout.recorded, rollout.version));
      if (!rollout) return;
      byId("recording").hidden = !rollout.recorded;
      byId("download", "a").href = predicted.src;
      setPlaying(predicted, allowsAutoplay());
      updateControls();
    },
    setFrameCount: (count) => knownCount = count,
  };
}
