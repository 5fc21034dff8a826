const css = String.raw;

/** The dialog of one rollout. */
export const DETAIL_STYLE: string = css`
  dialog {
    /* As wide as the tallest video that fits, with the metadata beside it. */
    width: clamp(800px, (100dvh - 240px) * 4 / 3 + 354px, 100% - 48px);
    overscroll-behavior: contain;
    max-width: none;
    max-height: calc(100dvh - 48px);
    margin: auto;
    padding: 0;
    border: 1px solid var(--line);
    border-radius: 16px;
    background: var(--panel);
    color: inherit;
    box-shadow: 0 24px 64px #0005;
    &::backdrop {
      background: #0b0b10b8;
    }
    &:has(#recording:not([hidden])) {
      width: min(1720px, 100% - 48px);
    }
  }
  .heading {
    display: flex;
    align-items: center;
    gap: 8px;
    padding: 12px 16px;
    border-bottom: 1px solid var(--line);
    h2 {
      overflow: hidden;
      font-size: 16px;
      font-weight: 600;
      text-overflow: ellipsis;
      white-space: nowrap;
    }
    .badges {
      flex: none;
    }
  }
  #place {
    margin: 0 4px 0 auto;
    color: var(--faint);
    white-space: nowrap;
  }
  .body {
    display: grid;
    grid-template-columns: minmax(0, 1fr) 320px;
  }

  #player {
    display: grid;
    align-content: start;
    gap: 12px;
    padding: 16px;
    outline: none;
  }
  .screens {
    display: flex;
    gap: 8px;
    figure {
      position: relative;
      flex: 1;
      min-width: 0;
    }
    video {
      display: block;
      width: 100%;
      max-height: max(200px, 100dvh - 240px);
      aspect-ratio: 4 / 3;
      border-radius: 10px;
      background: var(--well);
    }
    figcaption {
      padding-top: 4px;
      color: var(--faint);
      font-size: 12px;
      text-align: center;
    }
    &:has(#recording[hidden]) figcaption {
      display: none;
    }
  }
  #unplayable {
    color: var(--bad);
  }
  .controls {
    display: flex;
    flex-wrap: wrap;
    align-items: center;
    gap: 6px;
  }
  #play {
    border-color: transparent;
    background: var(--accent);
    color: var(--panel);
  }
  #scrubber {
    flex: 1;
    min-width: 0;
    margin: 0 6px;
    accent-color: var(--accent);
  }
  #frame {
    min-width: 58px;
    margin-right: 6px;
    font-variant-numeric: tabular-nums;
    text-align: right;
  }
  .keys {
    display: flex;
    justify-content: center;
    gap: 18px;
    color: var(--faint);
    font-size: 12px;
    span {
      display: flex;
      align-items: center;
      gap: 4px;
    }
  }

  #metadata {
    contain: size;
    padding: 10px 16px;
    overflow-y: auto;
    overscroll-behavior: contain;
    border-left: 1px solid var(--line);
    font-size: 12px;
    overflow-wrap: anywhere;
    div {
      display: flex;
      flex-wrap: wrap;
      justify-content: space-between;
      gap: 0 12px;
      padding: 6px 0;
    }
    div + div {
      border-top: 1px solid var(--well);
    }
    dt {
      color: var(--faint);
    }
    dd {
      font-family: var(--mono);
      white-space: pre-wrap;
    }
  }

  @media (width < 900px) {
    dialog[open]#detail {
      width: 100%;
      height: 100dvh;
      max-height: none;
      border: 0;
      border-radius: 0;
    }
    .body {
      display: block;
    }
    #metadata {
      contain: none;
      overflow: visible;
      border-left: 0;
    }
    .keys {
      display: none;
    }
  }
  @media (width < 600px) {
    .heading {
      flex-wrap: wrap;
    }
    .heading h2 {
      flex: 1;
    }
    .heading .badges {
      flex-basis: 100%;
      order: 1;
    }
    .heading .badges:empty {
      display: none;
    }
    .screens {
      flex-direction: column;
    }
    #scrubber {
      flex-basis: 100%;
      order: -1;
      height: 28px;
      margin: 0;
    }
    #frame {
      flex: 1;
      text-align: center;
    }
  }
`;
