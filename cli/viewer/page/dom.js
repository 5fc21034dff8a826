/**
 * An element of the document. The tag only gives the result its type.
 * @template {keyof HTMLElementTagNameMap} [Tag="div"]
 * @param {string} id
 * @param {Tag} [_tag]
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function byId(id, _tag) {
  return /** @type {HTMLElementTagNameMap[Tag]} */ (document.getElementById(id));
}

/**
 * Makes an element. A string among its children is always text, never markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} [properties]
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/**
 * Sets an element's text. The same text is left alone, since the reader may have selected it.
 * @param {string} id
 * @param {string} text
 * @returns {void}
 */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/**
 * Binds keys, by their `key` names. Those that the browser or the focused control needs stay theirs.
 * @param {HTMLElement} scope
 * @param {Record<string, () => void>} actions
 * @returns {void}
 */
export function onKeys(scope, actions) {
  scope.addEventListener("keydown", (event) => {
    const { key, target, ctrlKey, metaKey, altKey } = event;
    if (!Object.hasOwn(actions, key) || ctrlKey || metaKey || altKey) return;
    const controls = key === " " ? "button, select, [type=search]" : "select, [type=search]";
    if (target !== scope && target instanceof Element && target.matches(controls)) return;
    event.preventDefault();
    actions[key]();
  });
}

/**
 * Plays or pauses a video.
 * @param {HTMLVideoElement} video
 * @param {boolean} isPlaying
 * @returns {void}
 */
export function setPlaying(video, isPlaying) {
  // It rejects if a pause overtakes it. A broken file is told by the `error` event.
  if (isPlaying) video.play().catch(() => {});
  else video.pause();
}

/**
 * Gives a video a file, or takes it away, which frees its decoder and its connection at once.
 * @param {HTMLVideoElement} video
 * @param {string} [url]
 * @returns {void}
 */
export function setSource(video, url) {
  if (url) video.src = url;
  else if (video.src) {
    video.removeAttribute("src");
    video.load();
  }
}

/** @returns {boolean} Whether videos may start by themselves. */
export function likesMotion() {
  return !matchMedia("(prefers-reduced-motion: reduce)").matches;
}
