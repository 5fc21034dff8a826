const css = String.raw;

/** Colours in light and dark, type, and the controls. */
export const BASE_STYLE: string = css`
  :root {
    color-scheme: light dark;
    --page: light-dark(#f7f7f9, #111114);
    --panel: light-dark(#fff, #1a1a1f);
    --well: light-dark(#ececf0, #25252c);
    --line: light-dark(#e0e0e6, #2e2e36);
    --text: light-dark(#1c1c22, #ededf0);
    --faint: light-dark(#63636f, #9e9eab);
    --accent: light-dark(#5b5bd6, #9b9ef8);
    --bad: light-dark(#c62a2f, #ff8f8a);
    --good: light-dark(#18794e, #4cc38a);
    --margin: clamp(12px, 2.5vw, 32px);
    --mono: ui-monospace, "SF Mono", Menlo, Consolas, monospace;
    overflow-y: scroll;
    overflow-anchor: none;
  }
  * {
    box-sizing: border-box;
    margin: 0;
  }
  [hidden] {
    display: none !important;
  }
  body {
    background: var(--page);
    color: var(--text);
    font: 14px/1.45 Inter, system-ui, sans-serif;
  }
  b {
    font-weight: 600;
  }
  small {
    color: var(--faint);
    font-size: 12px;
    font-variant-numeric: tabular-nums;
  }
  :focus-visible {
    outline: 2px solid var(--accent);
    outline-offset: 1px;
  }

  button,
  select,
  [type="search"],
  .icon {
    height: 36px;
    padding: 0 12px;
    border: 1px solid var(--line);
    border-radius: 9px;
    background: var(--panel);
    color: inherit;
    font: inherit;
  }
  button,
  select {
    cursor: pointer;
  }
  select {
    padding-right: 28px;
    appearance: none;
    background-image: conic-gradient(from -45deg at bottom, var(--faint) 25%, transparent 0);
    background-position: right 11px center;
    background-repeat: no-repeat;
    background-size: 10px 5px;
    text-overflow: ellipsis;
  }
  :is(button, select, .icon):hover {
    border-color: var(--faint);
  }
  [aria-disabled="true"],
  [inert] {
    opacity: 0.4;
    pointer-events: none;
  }
  kbd {
    min-width: 20px;
    padding: 0 5px;
    border: 1px solid var(--line);
    border-radius: 5px;
    color: var(--faint);
    font: inherit;
    font-size: 11px;
    line-height: 18px;
    text-align: center;
  }

  .icon {
    display: grid;
    flex: none;
    place-items: center;
    width: 36px;
    padding: 0;
  }
  .icon::before {
    content: "";
    width: 16px;
    height: 16px;
    background: currentColor;
  }
  :is(.up, .down)::before {
    clip-path: path("M8 1.5l5.5 5.5-1.2 1.2L8.85 4.75V14.5h-1.7V4.75L3.7 8.2 2.5 7z");
  }
  .down::before,
  .up[aria-pressed="true"]::before,
  :is(.left, .back)::before {
    rotate: 180deg;
  }
  :is(.left, .right)::before {
    clip-path: path("M3 3l7.5 5L3 13zM11 3h2v10h-2z");
  }
  :is(.back, .forward)::before {
    clip-path: path("M5.9 2.3L11.6 8l-5.7 5.7-1.2-1.2L9.2 8 4.7 3.5z");
  }
  .play::before {
    clip-path: path("M4 2l10 6-10 6z");
  }
  .play[aria-pressed="true"]::before {
    clip-path: path("M3.5 2.5h3v11h-3zM9.5 2.5h3v11h-3z");
  }
  .cross::before {
    clip-path: path("M7.15 1h1.7v14h-1.7zM1 7.15h14v1.7H1z");
    rotate: 45deg;
  }
  .save::before {
    clip-path: path("M8 11.5L3.5 7l1.2-1.2 2.45 2.45V1.5h1.7v6.75L11.3 5.8 12.5 7zM2 13h12v1.7H2z");
  }

  .badges {
    display: flex;
    flex-wrap: wrap;
    gap: 4px;
  }
  .badge {
    flex: none;
    padding: 1px 8px;
    border-radius: 99px;
    background: #2b2b33d9;
    color: #fff;
    font-size: 11px;
    font-weight: 600;
    line-height: 18px;
  }
  .badge.emulated {
    background: #ffc53d;
    color: #3d2800;
  }
  .badge.error {
    background: color-mix(in srgb, var(--bad) 12%, transparent);
    color: var(--bad);
  }
  .badge.live {
    background: color-mix(in srgb, var(--good) 12%, transparent);
    color: var(--good);
  }
  .empty {
    padding: 72px 0;
    color: var(--faint);
    text-align: center;
    overflow-wrap: anywhere;
  }
`;
