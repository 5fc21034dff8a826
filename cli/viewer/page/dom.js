/**
 * Returns an element by its id. The tag is used only for the type of the result.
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
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/**
 * Sets an element's text. Unchanged text is not set again, which would clear the user's selection.
 * @param {string} id
 * @param {string} text
 * @returns {void}
 */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/**
 * Binds actions to keys, by their `key` names. It ignores browser shortcuts and keys that the
 * focused control needs.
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
  // `play` rejects if the video is paused before it starts. The `error` event reports a broken
  // file.
  if (isPlaying) video.play().catch(() => {});
  else video.pause();
}

/**
 * Sets a video's URL. Without a URL, it unloads the video, which frees its decoder and its
 * connection at once.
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
export function allowsAutoplay() {
  return !matchMedia("(prefers-reduced-motion: reduce)").matches;
}
