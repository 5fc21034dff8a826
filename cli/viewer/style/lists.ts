const css = String.raw;

/** The grid of videos and the list of failures. */
export const LISTS_STYLE: string = css`
  main {
    padding: 6px var(--margin) 24px;
  }
  #grid {
    position: relative;
    outline: none;
  }
  .card {
    position: absolute;
    width: var(--card-width);
    contain: layout style;
    cursor: pointer;
    p {
      display: flex;
      align-items: baseline;
      gap: 8px;
      padding: 7px 2px 0;
      white-space: nowrap;
    }
    b {
      flex: 1;
      overflow: hidden;
      font-size: 13px;
      font-weight: 500;
      text-overflow: ellipsis;
    }
    .badges {
      position: absolute;
      inset: 8px 8px auto;
    }
    video {
      position: absolute;
      width: 100%;
      height: 100%;
      opacity: 0;
      transition: opacity 0.15s;
    }
    &.ready video {
      opacity: 1;
    }
    &:hover b {
      color: var(--accent);
    }
    &.broken .screen::before {
      content: "Cannot be played";
      color: var(--faint);
      font-size: 12px;
    }
    &[aria-selected="true"] .screen {
      outline: 2px solid var(--faint);
      outline-offset: 2px;
    }
  }
  #grid:focus [aria-selected="true"] .screen {
    outline-color: var(--accent);
  }
  .screen {
    position: relative;
    display: grid;
    place-items: center;
    aspect-ratio: 4 / 3;
    overflow: hidden;
    border-radius: 10px;
    background: var(--well);
  }

  #failure-list {
    padding: 0;
    border: 1px solid var(--line);
    border-radius: 12px;
    background: var(--panel);
    overflow-wrap: anywhere;
    &:empty {
      display: none;
    }
    li {
      display: flex;
      flex-wrap: wrap;
      align-items: baseline;
      gap: 4px 10px;
      padding: 14px 18px;
    }
    li + li {
      border-top: 1px solid var(--line);
    }
    p {
      flex-basis: 100%;
    }
  }
  #more-failures {
    display: block;
    margin: 16px auto 0;
  }
`;
